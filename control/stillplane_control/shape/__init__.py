"""Pure maths: Fourier series, splines, quadrics and cylinders."""
