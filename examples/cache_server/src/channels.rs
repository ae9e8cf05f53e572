//! Which clients subscribe to which channels.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use bytes::Bytes;

#[derive(Default)]
pub struct Channels {
    by_name: HashMap<Bytes, BTreeSet<usize>>,
    by_client: BTreeMap<usize, Vec<Bytes>>,
}

impl Channels {
    /// Gives the number of channels that `client` now has.
    pub fn subscribe(&mut self, client: usize, channel: Bytes) -> usize {
        let channels = self.by_client.entry(client).or_default();
        if self.by_name.entry(channel.clone()).or_default().insert(client) {
            channels.push(channel);
        }
        channels.len()
    }

    pub fn has_subscriber(&self, client: usize) -> bool {
        self.by_client.contains_key(&client)
    }

    pub fn subscribers(&self, channel: &[u8]) -> impl Iterator<Item = usize> + use<'_> {
        self.by_name.get(channel).into_iter().flatten().copied()
    }

    pub fn forget(&mut self, client: usize) {
        for channel in self.by_client.remove(&client).unwrap_or_default() {
            if let Some(subscribers) = self.by_name.get_mut(&channel)
                && subscribers.remove(&client)
                && subscribers.is_empty()
            {
                self.by_name.remove(&channel);
            }
        }
    }
}
