use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::super::pool::{Job, Next, Pool, Priority};
use super::super::progress::computing;
use super::PATIENCE;

struct Closure<F>(F);

impl<F: FnMut(bool) -> Next + Send> Job for Closure<F> {
    fn run(&mut self, stopping: bool) -> Next {
        self.0(stopping)
    }
}

fn start(pool: &Pool, job: impl FnMut(bool) -> Next + Send + 'static) {
    let waker = pool.waker();
    waker.wake();
    pool.add(Box::new(Closure(job)), waker);
}

/// Expects 60 jobs to share the threads of a pool that sees no stall.
fn assert_no_crowd(work: fn(&dyn Fn())) {
    let (pool, (done, peaks)) = (Pool::new(Priority::Low), mpsc::channel());
    let running = Arc::new(AtomicUsize::new(0));
    for _ in 0..60 {
        let (running, done) = (running.clone(), done.clone());
        start(&pool, move |_| {
            work(&|| done.send(running.fetch_add(1, Ordering::SeqCst) + 1).unwrap());
            running.fetch_sub(1, Ordering::SeqCst);
            Next::Done
        });
    }
    // Taken for stalls, they would pass 10. A few may be, in the moment before the work begins.
    let allowed = std::thread::available_parallelism().unwrap().get() / 2 + 7;
    assert!((0..60).all(|_| peaks.recv_timeout(PATIENCE).unwrap() <= allowed));
}

#[test]
fn long_computations_do_not_gather_a_crowd_of_threads() {
    assert_no_crowd(|count| {
        computing(|| {
            count();
            std::thread::sleep(Duration::from_millis(40));
        })
    });
}

#[cfg(target_os = "linux")]
#[test]
fn nor_do_threads_that_are_running_or_waiting_for_a_core() {
    assert_no_crowd(|count| {
        count();
        let start = std::time::Instant::now();
        while start.elapsed() < Duration::from_millis(40) {}
    });
}

#[test]
fn jobs_with_endless_work_leave_turns_for_others() {
    let (pool, (ran, turn)) = (Pool::new(Priority::Normal), mpsc::channel());
    for _ in 0..200 {
        start(&pool, |stopping| if stopping { Next::Done } else { Next::Soon });
    }
    start(&pool, move |_| {
        ran.send(()).unwrap();
        Next::Done
    });
    turn.recv_timeout(PATIENCE).unwrap();
}

#[cfg(target_os = "linux")]
#[test]
fn low_priority_applies_to_the_pools_threads_alone() {
    let niceness = || rustix::process::getpriority_process(None).unwrap();
    let (before, pool, (sender, theirs)) = (niceness(), Pool::new(Priority::Low), mpsc::channel());
    start(&pool, move |_| {
        sender.send(niceness()).unwrap();
        Next::Done
    });
    assert_eq!((theirs.recv_timeout(PATIENCE).unwrap(), niceness()), ((before + 5).min(19), before));
}
