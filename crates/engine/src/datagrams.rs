//! A batch of datagrams in one buffer: all that passes between the sockets and the media logic.

use std::net::SocketAddr;

use rtpmesh_rtp::MAX_DATAGRAM;

#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    /// Our port.
    pub port: u16,
    /// The source of an inbound datagram, the destination of an outbound one.
    pub peer: SocketAddr,
    pub bytes: &'a [u8],
}

/// Grows to the largest batch it has held and stays there, so steady traffic allocates nothing.
#[derive(Default)]
pub struct Datagrams {
    /// Each datagram's port, peer and end in `bytes`.
    entries: Vec<(u16, SocketAddr, usize)>,
    bytes: Vec<u8>,
}

impl Datagrams {
    /// With room for the few datagrams, such as reports, that come on top of a quiet worker's usual batch.
    pub fn prepared() -> Self {
        Self { entries: Vec::with_capacity(64), bytes: vec![0; 16 * MAX_DATAGRAM] }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    /// Keeps one byte more than the longest valid datagram, so that a longer one still shows.
    pub fn push(&mut self, datagram: Datagram) {
        let bytes = &datagram.bytes[..datagram.bytes.len().min(MAX_DATAGRAM + 1)];
        self.write(datagram.port, datagram.peer, |room| {
            room[..bytes.len()].copy_from_slice(bytes);
            Some(bytes.len())
        });
    }

    /// Adds the datagram that `fill` writes; it returns the length, or `None` to add nothing.
    pub fn write(&mut self, port: u16, peer: SocketAddr, fill: impl FnOnce(&mut [u8]) -> Option<usize>) {
        let start = self.entries.last().map_or(0, |&(.., end)| end);
        let limit = start + MAX_DATAGRAM + 1;
        if self.bytes.len() < limit {
            self.bytes.resize(2 * limit, 0);
        }
        self.entries.extend(fill(&mut self.bytes[start..limit]).map(|length| (port, peer, start + length)));
    }

    /// Those of the datagrams from `first` on.
    pub fn ports(&self, first: usize) -> impl Iterator<Item = u16> + Clone {
        self.entries[first..].iter().map(|&(port, ..)| port)
    }

    pub fn iter(&self) -> impl Iterator<Item = Datagram<'_>> {
        self.entries.iter().scan(0, |start, &(port, peer, end)| {
            Some(Datagram { port, peer, bytes: &self.bytes[std::mem::replace(start, end)..end] })
        })
    }
}
