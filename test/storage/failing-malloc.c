// Preloaded into a server, this makes one backend's allocations fail from a chosen one on, until it next answers.
// The file that FAILING_MALLOC names holds the orders, and the test writes to it.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

extern void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);

static struct {
  atomic_int pid;
  atomic_int granted;
} *orders;

__attribute__((constructor)) static void map_orders(void) {
  int file = open(getenv("FAILING_MALLOC"), O_RDWR);
  orders = mmap(NULL, sizeof *orders, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  close(file);
}

static int is_chosen(void) { return orders && orders->pid != 0 && orders->pid == getpid(); }

static int refuses(void) {
  if (!is_chosen() || orders->granted-- > 0) return 0;
  errno = ENOMEM;
  return 1;
}

void *malloc(size_t size) { return refuses() ? NULL : __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return refuses() ? NULL : __libc_calloc(count, size); }
void *realloc(void *block, size_t size) { return refuses() ? NULL : __libc_realloc(block, size); }

// A build asks for a mapping to see whether a thread has room. With none, its allocations come in a fixed order.
void *mmap(void *address, size_t length, int protection, int flags, int file, off_t offset) {
  if (is_chosen() && flags == (MAP_PRIVATE | MAP_ANONYMOUS)) return errno = ENOMEM, MAP_FAILED;
  return (void *)syscall(SYS_mmap, address, length, protection, flags, file, offset);
}

ssize_t send(int socket, const void *bytes, size_t length, int flags) {
  if (is_chosen()) orders->pid = 0;
  return syscall(SYS_sendto, socket, bytes, length, flags, NULL, 0);
}
