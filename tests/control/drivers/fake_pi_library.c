/* Stands in for PI's GCS2 library: the "serial number" is the emulator's loopback port. */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

int PI_ConnectUSB(const char *serial_number) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(atoi(serial_number))};
    int link = socket(AF_INET, SOCK_STREAM, 0), on = 1;
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    setsockopt(link, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    return connect(link, (struct sockaddr *)&address, sizeof address) ? -1 : link;
}

int PI_GcsCommandset(int link, const char *text) { return write(link, text, strlen(text)) > 0; }
int PI_GcsGetAnswerSize(int link, int *size) { return ioctl(link, FIONREAD, size) == 0; }
int PI_GcsGetAnswer(int link, char *text, int size) { return read(link, text, size - 1) > 0; }
int PI_GetError(int link) { return -1; }
void PI_CloseConnection(int link) { close(link); }
