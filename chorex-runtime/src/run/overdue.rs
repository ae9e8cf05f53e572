//! The error for a missed deadline.

use std::fmt::Write;
use std::time::Duration;

use super::RunState;
use super::clock::Due;
use crate::error::{Error, ErrorKind, Waiting};
use crate::protocol::ProcessId;

/// How many processes the text of the error lists.
const LISTED_PROCESSES: usize = 16;

impl RunState {
    #[inline(never)]
    pub(super) fn fail_if_overdue(&self, due: Due) {
        if let Some(limit) = due.passed().filter(|_| !self.is_stopped()) {
            self.fail_overdue(limit, self.processes());
        }
    }

    /// Fails the run for passing its deadline, and says where each of `processes` was.
    #[cold]
    pub(crate) fn fail_overdue(&self, limit: Duration, processes: impl Iterator<Item = ProcessId>) {
        let (lines, waiting) = self.describe_waits(processes);
        let message = format!("`{}` passed its deadline of {limit:?}{lines}", self.protocol.name);
        self.fail(Error::new(ErrorKind::Deadline, message).with_waiting(waiting));
    }

    /// Where each of `processes` is, with a line break before each, and the same as data.
    pub(crate) fn describe_waits(
        &self,
        processes: impl Iterator<Item = ProcessId>,
    ) -> (String, Vec<Waiting>) {
        let (mut lines, mut all_waiting) = (Vec::new(), Vec::new());
        for process in processes.filter(|&process| !self.has_ended(process)) {
            let waiting = self.waiting(process);
            if self.is_gate(process) {
                lines.push(format!("`{}` was still open to new members", self.name(process)));
            } else if waiting.is_empty() {
                let part = self.part_of(process).map(|part| format!(" in `{part}`"));
                let (name, part) = (self.name(process), part.unwrap_or_default());
                lines.push(format!("`{name}` was in its own code{part}"));
            }
            all_waiting.extend(waiting);
        }
        // Processes in their own code hold up the others, so they are listed first.
        lines.extend(all_waiting.iter().map(ToString::to_string));
        let mut message = String::new();
        for line in lines.iter().take(LISTED_PROCESSES) {
            let _ = write!(message, "\n  {line}");
        }
        if lines.len() > LISTED_PROCESSES {
            let _ = write!(message, "\n  and {} more", lines.len() - LISTED_PROCESSES);
        }
        (message, all_waiting)
    }
}
