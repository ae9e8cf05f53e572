//! Keys, their values, and when they expire by tokio's clock.

use std::collections::{BTreeSet, HashMap};
use std::future::pending;
use std::pin::Pin;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, Sleep, sleep};

use crate::codec;

/// The most expired keys that are freed before clients have a turn. It is well above the number
/// that one batch of commands can add.
const MAX_SWEEP: usize = 1024;

pub struct Keys {
    entries: HashMap<Bytes, Entry>,
    deadlines: BTreeSet<(Instant, Bytes)>,
    /// Fires no later than the first deadline.
    timer: Pin<Box<Sleep>>,
}

struct Entry {
    value: Bytes,
    deadline: Option<Instant>,
}

impl Entry {
    fn is_live(&self) -> bool {
        self.deadline.is_none_or(|deadline| Instant::now() < deadline)
    }
}

impl Keys {
    pub fn new() -> Self {
        let timer = Box::pin(sleep(Duration::ZERO));
        Self { entries: HashMap::new(), deadlines: BTreeSet::new(), timer }
    }

    /// Includes expired keys that are yet to be freed.
    pub fn count(&self) -> usize {
        self.entries.len()
    }

    pub fn get(&self, key: &[u8]) -> Option<Bytes> {
        self.entries.get(key).filter(|entry| entry.is_live()).map(|entry| entry.value.clone())
    }

    pub fn set(&mut self, key: Bytes, value: Bytes, lifetime: Option<Duration>) {
        let deadline = lifetime.map(|lifetime| Instant::now() + lifetime);
        if let Some(old) = self.entries.insert(key.clone(), Entry { value, deadline }) {
            self.drop_deadline(&key, &old);
        }
        if let Some(deadline) = deadline {
            if deadline < self.timer.deadline() {
                self.timer.as_mut().reset(deadline);
            }
            self.deadlines.insert((deadline, key));
        }
    }

    /// Gives whether the key was there.
    pub fn delete(&mut self, key: &Bytes) -> bool {
        let Some(old) = self.entries.remove(key) else { return false };
        self.drop_deadline(key, &old);
        old.is_live()
    }

    /// A missing key counts as 0, and one that is there keeps its deadline.
    pub fn increment(&mut self, key: Bytes) -> Result<i64, &'static str> {
        let Some(entry) = self.entries.get_mut(&key).filter(|entry| entry.is_live()) else {
            self.set(key, "1".into(), None);
            return Ok(1);
        };
        let number = codec::integer(&entry.value)?.checked_add(1);
        let number = number.ok_or("increment or decrement would overflow")?;
        entry.value = number.to_string().into();
        Ok(number)
    }

    /// Waits for the timer, and frees keys that have expired. With no deadline, it waits for ever.
    pub async fn expire(&mut self) {
        if self.deadlines.is_empty() {
            return pending().await;
        }
        self.timer.as_mut().await;
        let now = Instant::now();
        for _ in 0..MAX_SWEEP {
            let Some((_, key)) = self.deadlines.first().filter(|(due, _)| *due <= now) else {
                break;
            };
            self.delete(&key.clone());
        }
        // While keys are overdue, the timer stays fired.
        if let Some(&(due, _)) = self.deadlines.first().filter(|(due, _)| *due > now) {
            self.timer.as_mut().reset(due);
        }
    }

    fn drop_deadline(&mut self, key: &Bytes, old: &Entry) {
        if let Some(deadline) = old.deadline {
            self.deadlines.remove(&(deadline, key.clone()));
        }
    }
}
