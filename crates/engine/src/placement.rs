//! Which worker each channel lives on. A mix group must share one, so mixing may move channels.

use std::collections::HashMap;

use slab::Slab;

use crate::ChannelId;

struct Party {
    worker: usize,
    members: Vec<ChannelId>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Move {
    pub channels: Vec<ChannelId>,
    pub from: usize,
    pub to: usize,
}

pub(crate) struct Placement {
    parties: Slab<Party>,
    party_of: HashMap<ChannelId, usize>,
    /// Channels on each worker.
    load: Vec<usize>,
}

impl Placement {
    pub fn new(workers: usize) -> Self {
        Self { parties: Slab::new(), party_of: HashMap::new(), load: vec![0; workers] }
    }

    pub fn worker_of(&self, id: ChannelId) -> Option<usize> {
        self.party_of.get(&id).map(|&party| self.parties[party].worker)
    }

    /// A number that the members of a group share.
    pub fn group_of(&self, id: ChannelId) -> Option<usize> {
        self.party_of.get(&id).copied()
    }

    /// Puts a new channel on the worker with the fewest.
    pub fn add(&mut self, id: ChannelId) -> usize {
        let worker = (0..self.load.len()).min_by_key(|&worker| self.load[worker]).unwrap_or(0);
        self.add_to(id, worker);
        worker
    }

    pub fn remove(&mut self, id: ChannelId) -> Option<usize> {
        let key = self.party_of.remove(&id)?;
        let party = &mut self.parties[key];
        let worker = party.worker;
        party.members.retain(|&member| member != id);
        if party.members.is_empty() {
            self.parties.remove(key);
        }
        self.load[worker] -= 1;
        Some(worker)
    }

    pub fn separate(&mut self, id: ChannelId) {
        if let Some(worker) = self.remove(id) {
            self.add_to(id, worker);
        }
    }

    /// Merges two channels' groups. The smaller moves; of equals, the one on the busier worker.
    pub fn join(&mut self, a: ChannelId, b: ChannelId) -> Option<Move> {
        let mut keys = [*self.party_of.get(&a)?, *self.party_of.get(&b)?];
        if keys[0] == keys[1] {
            return None;
        }
        keys.sort_by_key(|&key| {
            let party = &self.parties[key];
            (party.members.len(), std::cmp::Reverse(self.load[party.worker]))
        });
        let Party { worker: from, members: channels } = self.parties.remove(keys[0]);
        let host = &mut self.parties[keys[1]];
        host.members.extend(&channels);
        self.party_of.extend(channels.iter().map(|&id| (id, keys[1])));
        self.load[from] -= channels.len();
        self.load[host.worker] += channels.len();
        (from != host.worker).then_some(Move { channels, from, to: host.worker })
    }

    fn add_to(&mut self, id: ChannelId, worker: usize) {
        self.party_of.insert(id, self.parties.insert(Party { worker, members: vec![id] }));
        self.load[worker] += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_party_calls_spread_evenly_over_workers() {
        let mut placement = Placement::new(4);
        let ids: Vec<_> = (0..400).map(ChannelId).collect();
        for pair in ids.chunks(2) {
            placement.add(pair[0]);
            placement.add(pair[1]);
            placement.join(pair[0], pair[1]);
            assert_eq!(placement.worker_of(pair[0]), placement.worker_of(pair[1]));
        }
        assert!(placement.load.iter().all(|load| (98..=102).contains(load)), "{:?}", placement.load);
    }

    #[test]
    fn the_newcomer_moves_to_the_conference() {
        let mut placement = Placement::new(2);
        let [a, b, c] = [1, 2, 3].map(ChannelId);
        placement.add(a);
        placement.add(b);
        placement.join(a, b);
        let (home, away) = (placement.worker_of(a).unwrap(), placement.add(c));

        assert_eq!(placement.join(c, a), Some(Move { channels: vec![c], from: away, to: home }));
        assert_eq!(placement.join(b, c), None);
    }
}
