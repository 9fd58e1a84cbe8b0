//! The thread that does the arithmetic of DTLS handshakes, so that no worker has to. A worker hands it
//! datagrams and later collects what came of them; neither ever waits for the other.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};
use std::thread;

use crossbeam_channel::{Receiver, Sender};
use rtpmesh_rtp::dtls::{Association, Failure, Keys, Role, is_client_hello};

use crate::DtlsSetup;
use crate::certificate::identity;

/// Datagrams that can wait for one channel. Beyond it they are lost, strangers' first, and get sent again.
const MAX_QUEUED: usize = 32;
const MAX_QUEUED_FOR_STRANGERS: usize = 8;
/// Strangers that one channel will shake hands with. Each costs a signature and a reply to its address.
const MAX_STRANGERS: usize = 8;

/// Who a handshake is with. A peer behind NAT is a stranger until its certificate has been checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Party {
    /// Any address that was signalled or has passed an ICE check.
    Peer,
    Stranger(SocketAddr),
}

pub(crate) struct Progress {
    pub party: Party,
    pub datagrams: Vec<Vec<u8>>,
    pub outcome: Option<Result<Keys, Failure>>,
}

/// A worker's end of one channel's handshakes.
pub(crate) struct Handshakes {
    desk: Arc<Desk>,
    progress: Receiver<Progress>,
}

struct Desk {
    setup: DtlsSetup,
    queued: AtomicUsize,
    /// Only the handshake thread locks it.
    associations: Mutex<Vec<(Party, Association)>>,
    progress: Sender<Progress>,
}

type Job = (Arc<Desk>, Party, Vec<u8>);

static JOBS: LazyLock<Sender<Job>> = LazyLock::new(|| {
    let (sender, jobs) = crossbeam_channel::unbounded::<Job>();
    let body = move || {
        // On Linux this lowers the one thread's priority, so that audio comes first on a busy core.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(5);
        jobs.iter().for_each(|(desk, party, datagram)| desk.handle(party, &datagram));
    };
    // Without the thread, each handshake ends in its timeout.
    drop(thread::Builder::new().name("rtpmesh-dtls".into()).spawn(body));
    sender
});

impl Handshakes {
    pub fn new(setup: DtlsSetup) -> Self {
        let (sender, progress) = crossbeam_channel::unbounded();
        let (queued, associations) = Default::default();
        Self { desk: Arc::new(Desk { setup, queued, associations, progress: sender }), progress }
    }

    /// An empty datagram starts a client's handshake, and has overdue flights sent again.
    pub fn submit(&self, party: Party, datagram: &[u8]) {
        let limit = if party == Party::Peer { MAX_QUEUED } else { MAX_QUEUED_FOR_STRANGERS };
        if self.desk.queued.load(Ordering::Relaxed) + self.progress.len() < limit {
            self.desk.queued.fetch_add(1, Ordering::Relaxed);
            drop(JOBS.send((Arc::clone(&self.desk), party, datagram.to_vec())));
        }
    }

    pub fn take_progress(&self) -> Option<Progress> {
        self.progress.try_recv().ok()
    }
}

impl Desk {
    fn handle(&self, party: Party, datagram: &[u8]) {
        let (datagrams, outcome) =
            self.step(party, datagram).unwrap_or_else(|failure| (Vec::new(), Some(Err(failure))));
        if !datagrams.is_empty() || outcome.is_some() {
            drop(self.progress.send(Progress { party, datagrams, outcome }));
        }
        self.queued.fetch_sub(1, Ordering::Relaxed);
    }

    fn step(&self, party: Party, datagram: &[u8]) -> Result<Step, Failure> {
        let mut associations = self.associations.lock().unwrap_or_else(PoisonError::into_inner);
        let DtlsSetup { role, fingerprint, .. } = &self.setup;
        let welcome = party == Party::Peer || associations.len() < MAX_STRANGERS;
        let opens = welcome && (*role == Role::Client || is_client_hello(datagram));
        if opens && associations.iter().all(|(known, _)| *known != party) {
            let identity = identity().map_err(|cause| Failure::Handshake(cause.clone()))?;
            associations.push((party, Association::new(identity, *role, fingerprint.clone())?));
        }
        let Some((_, association)) = associations.iter_mut().find(|(known, _)| *known == party) else {
            return Ok(Step::default());
        };
        let outcome = association.step(datagram);
        Ok((association.take_datagrams(), outcome))
    }
}

type Step = (Vec<Vec<u8>>, Option<Result<Keys, Failure>>);
