// A clock that stands still while the machine stalls, for a process and its children, by LD_PRELOAD.
//
// Node's main threads and the engine's workers are *keepers*, known by how they wait. Their waits are cut
// into beats, with a reading of the clock after each, and the clock runs no further than two beats past any
// keeper's last reading. Real time beyond that is lost to every thread.
//
// The state is in a shared file, at first all zeros, named by STEADY_CLOCK_PAGE. It has no lock, since any
// process may be stopped or killed at any point.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <linux/io_uring.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

typedef int64_t nanos;

#define MS ((nanos)1000000)
#define SECOND (1000 * MS)
#define NODE_BEAT (4 * MS)
#define WORKER_BEAT (10 * MS)
// A keeper that is silent for so long is stopped or blocked for good, and the clock goes on without it.
#define PATIENCE (2 * SECOND)
#define NEVER INT64_MAX
#define KEEPERS 64

struct keeper {
  _Atomic pid_t pid;     // 0 if the place is free
  _Atomic nanos limit;   // steady time; 0 if it does not hold the clock
  _Atomic nanos seen_at; // real time
};

static struct page {
  _Atomic nanos lost; // first, because steady-clock.js reads it
  _Atomic nanos latest;
  _Atomic nanos epoch; // CLOCK_REALTIME less CLOCK_MONOTONIC
  struct keeper keepers[KEEPERS];
} *page;

static _Thread_local struct keeper *self;
static _Thread_local nanos beat = 3600 * SECOND;
static pthread_key_t on_thread_exit;

// The function that ours hides. Found on first use, since other libraries' constructors may run before ours.
#define REAL(name)                                          \
  ({                                                        \
    static void *_Atomic found;                             \
    if (!found) found = find_next(#name);                   \
    (__typeof__(&name))found;                               \
  })

static void *find_next(const char *name) {
#ifdef __GLIBC__
  // Before glibc 2.36, dlsym gives an older, incompatible pthread_cond_timedwait.
  void *versioned = dlvsym(RTLD_NEXT, name, "GLIBC_2.3.2");
  if (versioned) return versioned;
#endif
  return dlsym(RTLD_NEXT, name);
}

static nanos to_nanos(const struct timespec *time) {
  return time->tv_sec >= NEVER / SECOND ? NEVER : time->tv_sec * SECOND + time->tv_nsec;
}

static struct timespec to_timespec(nanos time) {
  return (struct timespec){time / SECOND, time % SECOND};
}

static nanos least(nanos a, nanos b) {
  return a < b ? a : b;
}

static nanos raise_to(_Atomic nanos *value, nanos floor) {
  nanos old = *value;
  while (old < floor && !atomic_compare_exchange_weak(value, &old, floor)) {}
  return old < floor ? floor : old;
}

static nanos real_now(clockid_t clock) {
  struct timespec time;
  REAL(clock_gettime)(clock, &time);
  return to_nanos(&time);
}

static void dismiss_if_gone(struct keeper *keeper, nanos real) {
  int saved = errno;
  pid_t pid = keeper->pid;
  if (pid && kill(pid, 0) != 0 && errno == ESRCH) {
    keeper->limit = 0;
    atomic_compare_exchange_strong(&keeper->pid, &pid, 0);
  } else if (real - keeper->seen_at > PATIENCE) {
    keeper->limit = 0;
  }
  errno = saved;
}

static nanos steady_now(clockid_t clock) {
  nanos real = real_now(CLOCK_MONOTONIC);
  for (struct keeper *keeper = page->keepers; keeper < page->keepers + KEEPERS; keeper++) {
    nanos limit = keeper->limit;
    if (limit == 0 || real - page->lost <= limit) continue;
    raise_to(&page->lost, real - limit);
    dismiss_if_gone(keeper, real);
  }
  nanos now = raise_to(&page->latest, real - page->lost);
  if (self) {
    self->seen_at = real;
    self->limit = now + 2 * beat;
  }
  return clock == CLOCK_REALTIME ? now + page->epoch : now;
}

static void become_keeper(nanos new_beat) {
  for (struct keeper *keeper = page->keepers; !self && keeper < page->keepers + KEEPERS; keeper++) {
    pid_t vacant = 0;
    if (!atomic_compare_exchange_strong(&keeper->pid, &vacant, getpid())) continue;
    self = keeper;
    beat = new_beat;
    pthread_setspecific(on_thread_exit, keeper);
  }
}

static void resign(void *place) {
  struct keeper *keeper = place;
  self = NULL;
  keeper->limit = 0;
  keeper->pid = 0;
}

__attribute__((constructor)) static void join(void) {
  const char *path = getenv("STEADY_CLOCK_PAGE");
  if (!path) return;
  int file = open(path, O_RDWR);
  struct page *shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  if (shared == MAP_FAILED) {
    fprintf(stderr, "steady-clock: cannot map %s\n", path);
    _exit(1);
  }
  close(file);
  pthread_key_create(&on_thread_exit, resign);
  nanos unset = 0, epoch = real_now(CLOCK_REALTIME) - real_now(CLOCK_MONOTONIC);
  atomic_compare_exchange_strong(&shared->epoch, &unset, epoch);
  page = shared;
}

// Reading the time

static bool is_steady(clockid_t clock) {
  return page && (clock == CLOCK_MONOTONIC || clock == CLOCK_REALTIME);
}

int clock_gettime(clockid_t clock, struct timespec *time) {
  if (clock == CLOCK_MONOTONIC_COARSE) clock = CLOCK_MONOTONIC;
  if (!is_steady(clock)) return REAL(clock_gettime)(clock, time);
  *time = to_timespec(steady_now(clock));
  return 0;
}

int gettimeofday(struct timeval *restrict time, void *restrict zone) {
  int result = REAL(gettimeofday)(time, zone);
  if (!page) return result;
  nanos now = steady_now(CLOCK_REALTIME);
  *time = (struct timeval){now / SECOND, now % SECOND / 1000};
  return result;
}

// Waiting. The kernel knows only real time, in which a steady deadline has long passed. Relative sleeps are
// left alone: they end early by this clock, and the engine then sleeps again.

static struct timespec next_wake(clockid_t clock, const struct timespec *deadline) {
  nanos left = to_nanos(deadline) - steady_now(clock);
  return to_timespec(real_now(clock) + (left < 0 ? 0 : least(left, beat)));
}

static bool has_come(clockid_t clock, const struct timespec *deadline) {
  return steady_now(clock) >= to_nanos(deadline);
}

// libuv's event loops wait here, that of spawnSync too.
int epoll_pwait(int epoll, struct epoll_event *events, int capacity, int timeout_ms, const sigset_t *mask) {
  if (page && !self && syscall(SYS_gettid) == getpid()) become_keeper(NODE_BEAT);
  if (!self) return REAL(epoll_pwait)(epoll, events, capacity, timeout_ms, mask);
  nanos now = steady_now(CLOCK_MONOTONIC);
  nanos deadline = timeout_ms < 0 ? NEVER : now + timeout_ms * MS;
  int ready;
  do {
    ready = REAL(epoll_pwait)(epoll, events, capacity, (least(deadline - now, beat) + MS - 1) / MS, mask);
  } while (ready == 0 && (now = steady_now(CLOCK_MONOTONIC)) < deadline);
  return ready;
}

// The portable back end waits here.
int epoll_wait(int epoll, struct epoll_event *events, int capacity, int timeout_ms) {
  if (page) become_keeper(WORKER_BEAT);
  return epoll_pwait(epoll, events, capacity, timeout_ms, NULL);
}

int pthread_cond_timedwait(pthread_cond_t *cond, pthread_mutex_t *mutex, const struct timespec *deadline) {
  if (!page) return REAL(pthread_cond_timedwait)(cond, mutex, deadline);
  // A condition does not say which clock it uses, but the two are decades apart.
  clockid_t clock = to_nanos(deadline) > page->epoch ? CLOCK_REALTIME : CLOCK_MONOTONIC;
  struct timespec wake = next_wake(clock, deadline);
  int error = REAL(pthread_cond_timedwait)(cond, mutex, &wake);
  // Callers must allow for spurious wake-ups.
  return error == ETIMEDOUT && !has_come(clock, deadline) ? 0 : error;
}

int sem_timedwait(sem_t *semaphore, const struct timespec *deadline) {
  if (!page) return REAL(sem_timedwait)(semaphore, deadline);
  for (;;) {
    struct timespec wake = next_wake(CLOCK_REALTIME, deadline);
    int result = REAL(sem_timedwait)(semaphore, &wake);
    if (result == 0 || errno != ETIMEDOUT || has_come(CLOCK_REALTIME, deadline)) return result;
  }
}

int clock_nanosleep(clockid_t clock, int flags, const struct timespec *time, struct timespec *left) {
  if (!is_steady(clock) || flags != TIMER_ABSTIME) return REAL(clock_nanosleep)(clock, flags, time, left);
  for (;;) {
    struct timespec wake = next_wake(clock, time);
    int error = REAL(clock_nanosleep)(clock, flags, &wake, NULL);
    if (error || has_come(clock, time)) return error;
  }
}

// Rust's standard library waits here.
static long futex_wait(const long a[6]) {
  const struct timespec *deadline = (const struct timespec *)a[3];
  clockid_t clock = a[1] & FUTEX_CLOCK_REALTIME ? CLOCK_REALTIME : CLOCK_MONOTONIC;
  for (;;) {
    struct timespec wake = next_wake(clock, deadline);
    long result = REAL(syscall)(SYS_futex, a[0], a[1], a[2], &wake, a[4], a[5]);
    if (result == 0 || errno != ETIMEDOUT || has_come(clock, deadline)) return result;
  }
}

// The io_uring back end waits here.
static long uring_wait(const long a[6]) {
  become_keeper(WORKER_BEAT);
  struct io_uring_getevents_arg options = *(const struct io_uring_getevents_arg *)a[4];
  nanos now = steady_now(CLOCK_MONOTONIC);
  nanos deadline = options.ts ? now + to_nanos((const struct timespec *)options.ts) : NEVER;
  for (;;) {
    struct timespec timeout = to_timespec(least(deadline - now, beat));
    options.ts = (uintptr_t)&timeout;
    long result = REAL(syscall)(SYS_io_uring_enter, a[0], a[1], a[2], a[3], &options, a[5]);
    if (result >= 0 || errno != ETIME || (now = steady_now(CLOCK_MONOTONIC)) >= deadline) return result;
  }
}

long syscall(long number, ...) {
  long a[6];
  va_list list;
  va_start(list, number);
  for (int i = 0; i < 6; i++) a[i] = va_arg(list, long);
  va_end(list);

  if (page && number == SYS_futex && ((int)a[1] & FUTEX_CMD_MASK) == FUTEX_WAIT_BITSET && a[3]) {
    return futex_wait(a);
  }
  if (page && number == SYS_io_uring_enter && (a[3] & IORING_ENTER_EXT_ARG)) return uring_wait(a);
  return REAL(syscall)(number, a[0], a[1], a[2], a[3], a[4], a[5]);
}
