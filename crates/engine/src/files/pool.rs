//! An elastic pool of threads for jobs that may block on a file.
//!
//! A job runs in short turns. Between turns it waits, without a thread, for its timer or its [`Waker`].
//! A dispatcher, which does no I/O itself, hands out due jobs and adds a thread whenever those at work
//! are stalled, so a hung file holds up only its own job. Threads that are merely busy add none.

use std::collections::VecDeque;
use std::num::NonZero;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use super::lock;
use super::progress::Progress;

/// With this many files stalled at once, other jobs wait.
const MAX_THREADS: usize = 128;
/// Threads kept for later once they have nothing to do.
const SPARE_THREADS: usize = 4;
/// Threads at work, not counting stalled ones: one for every two cores, and at least this many. More would
/// only take cores from the media workers.
const MIN_ACTIVE_THREADS: usize = 2;
/// How often to look for stalls while jobs are waiting for a thread.
const RECHECK: Duration = Duration::from_millis(2);
/// Timers are rounded up to a multiple of this, so that many jobs share each wake-up.
const TIMER_GRID_MS: u64 = 20;
/// How long jobs get to finish when the pool is dropped.
const GRACE: Duration = Duration::from_secs(1);

pub(super) trait Job: Send {
    /// Takes one turn. `stopping` asks the job to finish now.
    fn run(&mut self, stopping: bool) -> Next;
}

/// When a job wants its next turn. Its waker can always bring that forward.
pub(super) enum Next {
    /// Once the jobs that are due have had theirs.
    Soon,
    After(Duration),
    WhenWoken,
    Done,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Priority {
    Normal,
    /// Gives way to the media workers when cores are short.
    Low,
}

impl Priority {
    /// Only on Linux does a thread have a niceness of its own.
    fn apply(self) {
        #[cfg(target_os = "linux")]
        if self == Self::Low {
            // A quarter of a contested core: enough that a recording is not starved.
            let _ = rustix::process::nice(5);
        }
    }
}

/// Asks for a job's next turn. It neither locks nor allocates, so media workers can use it.
/// The default one belongs to no pool.
#[derive(Clone, Default)]
pub(super) struct Waker {
    woken: Arc<AtomicBool>,
    dispatcher: Option<Thread>,
}

impl Waker {
    pub(super) fn wake(&self) {
        if !self.woken.swap(true, Ordering::AcqRel)
            && let Some(dispatcher) = &self.dispatcher
        {
            dispatcher.unpark();
        }
    }

    pub(super) fn is_woken(&self) -> bool {
        self.woken.load(Ordering::Acquire)
    }

    /// A swap, not a store, so that the turn sees all that was written before any wake it absorbs.
    fn rearm(&self) {
        self.woken.swap(false, Ordering::AcqRel);
    }
}

pub(super) struct Pool {
    shared: Arc<Shared>,
    dispatcher: Thread,
    handle: Option<JoinHandle<()>>,
}

impl Pool {
    pub(super) fn new(priority: Priority) -> Self {
        let active = (thread::available_parallelism().map_or(1, NonZero::get) / 2).max(MIN_ACTIVE_THREADS);
        let (state, work, epoch) = (Mutex::default(), Condvar::new(), Instant::now());
        let shared = Arc::new(Shared { state, work, epoch, priority, active });
        let dispatching = shared.clone();
        let handle = thread::Builder::new()
            .name("rtpmesh-files".into())
            .spawn(move || dispatching.dispatch())
            .expect("cannot start the file dispatcher thread");
        Self { shared, dispatcher: handle.thread().clone(), handle: Some(handle) }
    }

    /// A waker for a job about to be added.
    pub(super) fn waker(&self) -> Waker {
        Waker { woken: Arc::default(), dispatcher: Some(self.dispatcher.clone()) }
    }

    /// The job has its first turn once woken, which it may be already.
    pub(super) fn add(&self, job: Box<dyn Job>, waker: Waker) {
        lock(&self.shared.state).waiting.push(Task { job, waker: waker.clone(), due: None });
        if waker.is_woken() {
            self.dispatcher.unpark();
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        let mut state = lock(&self.shared.state);
        state.stop_by = Some(Instant::now() + GRACE);
        state.waiting.iter().for_each(|task| task.waker.wake());
        drop(state);
        self.dispatcher.unpark();
        if let Some(handle) = self.handle.take() {
            let _ = handle.join();
        }
    }
}

struct Task {
    job: Box<dyn Job>,
    waker: Waker,
    due: Option<Instant>,
}

struct Shared {
    state: Mutex<State>,
    /// Idle threads wait here.
    work: Condvar,
    epoch: Instant,
    priority: Priority,
    /// How many threads to keep at work.
    active: usize,
}

#[derive(Default)]
struct State {
    waiting: Vec<Task>,
    ready: VecDeque<Task>,
    /// One for each turn in progress.
    turns: Vec<Arc<Progress>>,
    threads: usize,
    idle: usize,
    /// When the dispatcher will next look of its own accord.
    alarm: Option<Instant>,
    stop_by: Option<Instant>,
    stopped: bool,
}

impl State {
    fn stalled(&self, now: Instant) -> usize {
        self.turns.iter().filter(|turn| turn.is_stalled(now)).count()
    }
}

impl Shared {
    fn dispatch(self: Arc<Self>) {
        loop {
            let mut guard = lock(&self.state);
            let (state, now) = (&mut *guard, Instant::now());
            let is_due = |task: &mut Task| task.waker.is_woken() || task.due.is_some_and(|due| due <= now);
            state.ready.extend(state.waiting.extract_if(.., is_due));

            let no_jobs = state.waiting.is_empty() && state.ready.is_empty() && state.turns.is_empty();
            if state.stop_by.is_some_and(|deadline| no_jobs || deadline <= now) {
                state.stopped = true;
                self.work.notify_all();
                return;
            }

            let recheck = self.staff(state, now);
            let timers = state.waiting.iter().filter_map(|task| task.due);
            let alarm = timers.chain(recheck).chain(state.stop_by).min();
            state.alarm = alarm;
            drop(guard);
            match alarm {
                Some(alarm) => thread::park_timeout(alarm.saturating_duration_since(Instant::now())),
                None => thread::park(),
            }
        }
    }

    /// Puts a thread to work on the ready jobs if need be, and returns when to check on their progress.
    fn staff(self: &Arc<Self>, state: &mut State, now: Instant) -> Option<Instant> {
        if state.ready.is_empty() {
            return None;
        }
        if state.threads - state.idle - state.stalled(now) < self.active {
            if state.idle > 0 {
                self.work.notify_one();
            } else if state.threads < MAX_THREADS && self.spawn() {
                state.threads += 1;
            } else {
                // No thread is to be had, and any that comes free takes ready jobs by itself.
                return Some(now + 50 * RECHECK);
            }
        }
        Some(now + RECHECK)
    }

    fn spawn(self: &Arc<Self>) -> bool {
        let (shared, dispatcher) = (self.clone(), thread::current());
        thread::Builder::new().name("rtpmesh-file".into()).spawn(move || shared.serve(&dispatcher)).is_ok()
    }

    fn serve(&self, dispatcher: &Thread) {
        self.priority.apply();
        let progress = Progress::of_this_thread();
        let mut state = lock(&self.state);
        loop {
            // A thread that comes back from a stall finds its place taken.
            let surplus = !state.stopped && state.turns.len() - state.stalled(Instant::now()) >= self.active;
            let Some(task) = (if surplus { None } else { state.ready.pop_front() }) else {
                if !state.ready.is_empty() {
                    dispatcher.unpark();
                }
                if state.stopped || state.idle >= SPARE_THREADS {
                    state.threads -= 1;
                    return;
                }
                state.idle += 1;
                state = self.work.wait(state).unwrap_or_else(PoisonError::into_inner);
                state.idle -= 1;
                continue;
            };
            let stopping = state.stop_by.is_some();
            progress.may_block();
            state.turns.push(progress.clone());
            drop(state);

            let unfinished = self.take_turn(task, stopping);
            progress.will_not_block();

            state = lock(&self.state);
            if let Some(index) = state.turns.iter().position(|turn| Arc::ptr_eq(turn, &progress)) {
                state.turns.swap_remove(index);
            }
            let mut alert = state.stop_by.is_some();
            match unfinished {
                Some(task) if task.waker.is_woken() || stopping != state.stop_by.is_some() => {
                    // A job ahead of it in the queue may stall, which only the dispatcher would notice.
                    alert |= !state.ready.is_empty();
                    state.ready.push_back(task);
                }
                Some(task) => {
                    alert |= task.due.is_some_and(|due| state.alarm.is_none_or(|alarm| due < alarm));
                    state.waiting.push(task);
                }
                None => {}
            }
            if alert {
                dispatcher.unpark();
            }
        }
    }

    /// Returns the task unless it finished or panicked.
    fn take_turn(&self, mut task: Task, stopping: bool) -> Option<Task> {
        task.waker.rearm();
        task.due = match catch_unwind(AssertUnwindSafe(|| task.job.run(stopping))) {
            Ok(Next::After(delay)) => {
                let millis = (self.epoch.elapsed() + delay).as_millis() as u64;
                Some(self.epoch + Duration::from_millis(millis.next_multiple_of(TIMER_GRID_MS)))
            }
            Ok(Next::Soon) => {
                task.waker.woken.swap(true, Ordering::AcqRel);
                None
            }
            Ok(Next::WhenWoken) => None,
            Ok(Next::Done) | Err(_) => {
                // Dropping a job can run its callback, which may panic too.
                let _ = catch_unwind(AssertUnwindSafe(|| drop(task)));
                return None;
            }
        };
        Some(task)
    }
}
