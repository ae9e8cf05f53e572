//! A verdict in words: who waits for peers, how they got there, and an edit that mends it.
//!
//! The macros and the command share these sentences. Each supplies a [`Source`], which says where
//! things are written and what may be changed there.

mod dialect;
mod failure;
mod meetings;
mod peer_names;
mod repair;
#[cfg(feature = "notation")]
mod sp_source;
mod story;
mod wording;

use std::fmt;
use std::ops::Range;

use crate::check::{Analysis, Fault, FaultKind, Options, Point, Verdict};
use crate::network::Network;
use crate::{ProcessId, Site};
pub use dialect::Dialect;
#[cfg(feature = "notation")]
#[doc(hidden)]
pub use sp_source::SpSource;
use wording::Wording;

/// What kind of thing a conditional tests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Test {
    /// Whether a condition is true.
    Condition,
    /// Whether a pattern matches.
    Pattern,
    /// Whether a loop has another item.
    Round,
    /// Whether an arm of a race among local futures is the first to be ready.
    Arm,
    /// Which member of a family is chosen at run time.
    Member,
}

/// What a front end knows of its sites.
pub trait Source {
    /// The language of the source.
    fn dialect(&self) -> Dialect;

    /// The line of a site, counted from 1.
    fn line(&self, site: Site) -> usize;

    /// Whether the communication `second` can be moved to just before `first`. It comes after
    /// `first`, perhaps with other communications between them, and each of those is asked about
    /// too. It cannot move if it needs a value that `first` brings.
    fn may_swap(&self, first: Site, second: Site) -> bool;

    /// Whether the communication at a site can be deleted with no other change.
    fn may_remove(&self, _site: Site) -> bool {
        true
    }

    /// The communication at a site as it is written, if that differs from its usual spelling.
    fn quote(&self, _site: Site) -> Option<String> {
        None
    }

    /// What the conditional at a site tests.
    fn test(&self, _site: Site) -> Test {
        Test::Condition
    }

    /// Whether a site is written out by itself, so that advice may change it or add code beside it.
    fn is_editable(&self, _site: Site) -> bool {
        true
    }

    /// The name of the part whose players meet at a site, if they do.
    #[doc(hidden)]
    fn part(&self, _site: Site) -> Option<&str> {
        None
    }

    /// The name and the members of the family that a process is in.
    fn family(&self, _process: ProcessId) -> Option<(String, Range<usize>)> {
        None
    }
}

/// One error, on the stuck operation of the processes that it names.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnostic {
    /// The stuck operation.
    pub site: Site,
    /// One process, or the members of a family that are stuck in the same way.
    pub processes: Vec<ProcessId>,
    /// What is wrong, on one line.
    pub headline: String,
    /// The details, on the first error of each independent fault.
    pub story: Option<Story>,
}

/// The details of a fault, a line each.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Story {
    /// Who waits for peers, and for what.
    pub waits: Vec<String>,
    /// The branches taken to get there.
    pub branches: Vec<String>,
    /// A shortest run to the fault, without its middle if it is long.
    pub run: Vec<String>,
    /// What else is worth knowing.
    pub notes: Vec<String>,
    /// Edits, after each of which the check accepts the network. For a failure that is not
    /// handled, the arm to add: what it should do is for the author to say.
    pub repairs: Vec<String>,
}

impl fmt::Display for Story {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = self.waits.clone();
        for (title, items) in
            [("this happens when:", &self.branches), ("the run up to there:", &self.run)]
        {
            lines.extend(items.first().map(|_| title.to_owned()));
            lines.extend(items.iter().map(|item| format!("  {item}")));
        }
        lines.extend(self.notes.iter().map(|note| format!("note: {note}")));
        lines.extend(
            self.repairs.iter().map(|repair| format!("help: {}", repair.replace('\n', "\n      "))),
        );
        f.write_str(&lines.join("\n"))
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.headline)?;
        self.story.iter().try_for_each(|story| write!(f, "\n{story}"))
    }
}

/// The errors for the `analysis` of `network` under `options`. None if it is accepted.
pub fn explain(
    network: &Network,
    options: &Options,
    analysis: &Analysis,
    source: &dyn Source,
) -> Vec<Diagnostic> {
    let wording = Wording { network, options, source, dialect: source.dialect() };
    match &analysis.verdict {
        Verdict::Accepted => Vec::new(),
        Verdict::Undecided(blocked) => vec![wording.undecided(blocked, analysis.states)],
        Verdict::Rejected(faults) => {
            let mut diagnostics = diagnose(&wording, faults);
            if faults[0].kind != FaultKind::PeerFailed
                && let Some(story) = diagnostics.first_mut().and_then(|first| first.story.as_mut())
            {
                story.repairs = repair::find(&wording, analysis, faults);
            }
            diagnostics
        }
    }
}

/// One error for each site at which a culprit is stuck.
fn diagnose(wording: &Wording<'_>, faults: &[Fault]) -> Vec<Diagnostic> {
    let site = |point: &Point| wording.network.node(point.node).site;
    // Members of a family that stick at one site share the error of the first.
    let mut folded: Vec<(Site, usize, usize, Vec<ProcessId>)> = Vec::new();
    let mut by_site = rustc_hash::FxHashMap::default();
    for (index, fault) in faults.iter().enumerate() {
        for (rank, culprit) in fault.culprits.iter().enumerate() {
            let entry = *by_site.entry(site(culprit)).or_insert_with(|| {
                folded.push((site(culprit), index, rank, Vec::new()));
                folded.len() - 1
            });
            folded[entry].3.push(culprit.process);
        }
    }
    // A fault gets its story only if no earlier one has involved the same processes.
    let mut told = vec![false; wording.network.processes().len()];
    let mut is_first_error = vec![true; faults.len()];
    let diagnostics = folded.into_iter().map(|(site, index, rank, processes)| {
        let fault = &faults[index];
        let involved =
            || fault.culprits.iter().chain([&fault.peer]).map(|point| point.process.index());
        // Each failure that is not handled needs an arm of its own, which its story shows.
        let is_new = fault.kind == FaultKind::PeerFailed
            || rank == 0 && !involved().any(|process| told[process]);
        if is_first_error[index] {
            involved().for_each(|process| told[process] = true);
        }
        is_first_error[index] = false;
        let headline = wording.headline(fault, rank, &processes);
        Diagnostic { site, processes, headline, story: is_new.then(|| wording.story(fault)) }
    });
    diagnostics.collect()
}
