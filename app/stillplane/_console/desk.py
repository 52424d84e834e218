"""Takes the page's commands. None is waited for, so that Stop is always heard."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, Self

from stillplane._console.ending import Ending
from stillplane._console.form import STACK_FIELDS, Form, read, read_known, read_stack
from stillplane._console.orders import Note, Order, Orders
from stillplane._footage.taken import Taken, TakenMovie, TakenStack
from stillplane._session.brake import StoppedError
from stillplane._session.opening import Opened
from stillplane_control.errors import (
    AnalysisError,
    DeviceError,
    InputError,
    ScanError,
    StillplaneError,
)
from stillplane_control.settings import StackSettings

_BRIEF = {"step", "look", "region"}  # other commands may queue behind these
_MOST_WAITING = 40
_ALWAYS = ["stop", "end"]


class Desk:
    """`note` is what came of the last commands."""

    def __init__(self, opened: Opened, form: Form, ending: Ending) -> None:
        self._opened, self._session, self._ending = opened, opened.session, ending
        self._orders = Orders(self._carry_out)
        self.form, self.note = form, Note()
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.asked = True
        self._stop()
        self._closed = True
        self._orders.wait()

    @property
    def doing(self) -> str | None:
        """The command that is being carried out."""
        return next(iter(self._orders.names), None)

    @property
    def last_stack(self) -> TakenStack | None:
        """The newest that has a volume in its file."""
        newest_first = self._opened.stacks.taken[::-1]
        return next((each for each in newest_first if each.volumes_written), None)

    def offered(self) -> list[str]:
        """The commands that would be taken now."""
        opened, names = self._opened, self._orders.names
        if self._ending.asked:
            return _ALWAYS
        if names in (["stack"], ["record"]):
            return [*_ALWAYS, names[0], f"end_{names[0]}"]
        busy = not set(names) <= _BRIEF or len(names) >= _MOST_WAITING
        if busy or opened.runner.failure or opened.brake.pulled:
            return _ALWAYS
        if plane := opened.holder.plane:
            held = ["up", "down", "region", "stack", "record"]
            return [*_ALWAYS, "release", *(["hold"] if plane.watch.loss else held)]
        return [*_ALWAYS, "hold", "up", "down", "region", *([] if opened.holder.lit else ["look"])]

    def take(self, name: object, values: Mapping[str, Any]) -> None:
        """Start a command, or raise `InputError` if it cannot be given now."""
        if name == "set":
            self.form.keep(values.get("fields"))
        elif not isinstance(name, str) or name not in self.offered():
            raise InputError(f"The command {name!r} cannot be given now.")
        elif name in _ALWAYS:
            self._stop()
            self._ending.asked |= name == "end"
        elif name == "end_stack" or (name == "stack" and self.doing == "stack"):
            self._session.end_stack()
        elif name == "end_record" or (name == "record" and self.doing == "record"):
            self._session.end_record()
        elif not (values.get("held_down") and len(self._orders.names) > 1):
            self._queue(self._order(name, values))  # a key held down must stop when it is let go

    def _order(self, name: str, values: Mapping[str, Any]) -> Order:
        session = self._session
        if name in ("up", "down"):
            step_um = read("nudge_um", values.get("step_um"))
            return Order("step", self._step, step_um if name == "down" else -step_um)
        if name == "region":
            edges = values.get("region")
            if not (isinstance(edges, list) and len(edges) == 4):
                raise InputError("A region is its left, top, right and bottom.")
            return Order(name, lambda _: session.region(*edges))
        if name == "stack":
            return Order(name, partial(self._stack, read_stack(values)))
        if name == "hold":
            return Order(name, partial(self._hold, read_known({**self.form.texts, **values})))
        if name == "record":
            return Order(name, partial(self._record, read("record_s", values.get("seconds"))))
        action = {"look": session.look, "release": self._release}[name]
        return Order(name, lambda _: action())

    def _hold(self, known: Mapping[str, Any], _: Order) -> None:
        self._session.expect(**known)
        self._session.hold()

    def _step(self, order: Order) -> Note | None:
        session, deeper_um = self._session, order.deeper_um
        try:
            if self._opened.holder.plane:
                session.nudge(deeper_um)
            else:
                session.move_to(session.depth_um + deeper_um)
        except StoppedError:
            raise
        except StillplaneError as error:
            move = f"{abs(deeper_um):g} µm {'down' if deeper_um > 0 else 'up'}"
            return Note(f"A move of {move} was not made. {error}", "failed")
        return None

    def _stack(self, settings: StackSettings, _: Order) -> Note:
        taken, trouble = self._opened.stacks.taken, []
        before = len(taken)
        try:
            self._session.stack(*(getattr(settings, field) for field in STACK_FIELDS))
        except StoppedError:
            pass
        except (InputError, AnalysisError) as error:
            trouble.append(str(error))
        if len(taken) == before:
            return Note(" ".join([*trouble, "No stack was saved."]), "failed")
        return _saved(taken[-1], trouble)

    def _record(self, seconds: float, _: Order) -> Note | None:
        """The file is finished afterwards, so that nothing keeps the user from releasing."""
        movies, trouble = self._opened.movies, []
        before = len(movies.taken)
        try:
            self._session.record(seconds, wait=False)
        except StoppedError:
            pass
        except (InputError, AnalysisError, ScanError) as error:
            trouble.append(str(error))
        if len(movies.taken) == before:
            return Note(" ".join([*trouble, "No movie was saved."]), "failed")
        movie = movies.taken[-1]
        self.note = Note(f"Finishing {movie.path.name}…")
        movies.backlog.barrier().add_done_callback(lambda _: self._finished(movie, trouble))
        return None

    def _finished(self, movie: TakenMovie, trouble: list[str]) -> None:
        try:
            self._opened.movies.backlog.check()
        except Exception as error:  # noqa: BLE001 - the page is told
            self.note = Note(str(error) or repr(error), "failed")
        else:
            self.note = _saved(movie, trouble) if self.note.tone == "plain" else self.note

    def _release(self) -> None:
        """A user who lets go is about to look for another plane, unless the laser was dark."""
        was_lit = self._session.state != "dark"
        self._session.release()
        if was_lit:
            self._session.look()

    def _stop(self) -> None:
        """The brake stays on until every earlier command has run into it."""
        if not self._closed:
            self._opened.brake.pull()
            self._queue(Order("stop", self._come_to_rest))

    def _come_to_rest(self, _: Order) -> None:
        with suppress(DeviceError):  # the state says so, for just as long as it is true
            self._session.stop()

    def _queue(self, order: Order) -> None:
        if not self._orders.names:  # or a quick second press would wipe the first one's refusal
            self.note = Note()
        self._orders.add(order)

    def _carry_out(self, order: Order) -> None:
        try:
            if order.name == "stop" or not self._opened.brake.pulled:
                self.note = order.action(order) or self.note
        except StoppedError:
            pass
        except Exception as error:  # noqa: BLE001 - the page is told, and Stop must still work
            self.note = Note(str(error) or repr(error), "failed")


def _saved(file: Taken, trouble: list[str]) -> Note:
    if trouble := trouble + file.gaps():
        return Note(" ".join([*trouble, f"What was taken is in {file.path}"]), "warn")
    return Note(f"Saved {file.path}")
