//! What is printed of a seed.

use std::collections::BTreeMap;
use std::fmt::{self, Write};

use super::diagram::diagram;
use super::history::History;
use crate::protocol::Site;

pub(super) const SEED_VARIABLE: &str = "CHOREX_SEED";

/// Longer descriptions of events push their source to the right.
const WIDEST_COLUMN: usize = 56;

/// A seed under which a test failed, and the run that happened. Its text has all of that.
#[derive(Clone)]
pub struct FailedSeed {
    seed: u64,
    cause: String,
    repeats: bool,
    story: Story,
}

#[derive(Clone)]
pub(super) struct Story {
    text: String,
    diagram: String,
}

impl FailedSeed {
    pub(super) fn new(seed: u64, cause: String, repeats: bool, history: &History) -> Self {
        Self { seed, cause, repeats, story: Story::of(history) }
    }

    /// Its number.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The message of the test's panic, or where the processes were when it did not finish.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    /// The run, with a line for each event.
    pub fn text(&self) -> &str {
        &self.story.text
    }

    /// The run as a Mermaid sequence diagram.
    pub fn diagram(&self) -> &str {
        &self.story.diagram
    }
}

impl fmt::Display for FailedSeed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, cause, repeats, story } = self;
        write!(f, "seed {seed} failed: {cause}\n\n{story}\n")?;
        match repeats {
            true => write!(f, "To replay it, set {SEED_VARIABLE}={seed}."),
            false => write!(
                f,
                "A second try went differently, so {SEED_VARIABLE}={seed} may not replay it. Look \
                 for the order of a `HashMap`, random numbers, the system's clock, threads, state \
                 that outlives a seed, or a `select!` outside the macro that is not `biased`."
            ),
        }
    }
}

impl fmt::Debug for FailedSeed {
    // `unwrap` prints this form.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for FailedSeed {}

impl Story {
    pub(super) fn of(history: &History) -> Self {
        Self { text: text(history), diagram: diagram(history) }
    }
}

impl fmt::Display for Story {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.text.is_empty() {
            return writeln!(f, "No process had done anything.");
        }
        write!(f, "{}\n```mermaid\n{}```\n", self.text, self.diagram)
    }
}

fn text(history: &History) -> String {
    let rows = Vec::from_iter(history.events().map(|(event, is_lost)| {
        let (who, did) = (history.name(event.who), history.predicate(&event.deed));
        (event, format!("{who} {did}{}", if is_lost { ", which never gets it" } else { "" }))
    }));
    let widths = rows.iter().filter(|row| row.0.site.is_some()).map(|row| row.1.chars().count());
    let width = widths.filter(|&width| width <= WIDEST_COLUMN).max().unwrap_or(0);
    let (mut text, mut sources) = (String::new(), Sources::default());
    if history.left_out() > 0 {
        let _ = writeln!(text, "({} earlier events: see `shown_events`)", history.left_out());
    }
    for (event, sentence) in rows {
        let place = event.site.map(|site| format!("{site}  {}", sources.line(site)));
        let (seconds, place) = (event.time.as_secs_f64(), place.unwrap_or_default());
        text += format!("{seconds:8.3}s  {sentence:width$}  {place}").trim_end();
        text.push('\n');
    }
    text
}

/// The text of source files, by the name that the compiler gave them.
#[derive(Default)]
struct Sources(BTreeMap<&'static str, String>);

impl Sources {
    /// Empty if the file is not on this machine.
    fn line(&mut self, site: &Site) -> &str {
        // Cargo names files from the root of the workspace, and runs a test in its package.
        let source = self.0.entry(site.file).or_insert_with(|| {
            let here = std::env::current_dir().unwrap_or_default();
            let mut files = here.ancestors().map(|folder| folder.join(site.file));
            files.find_map(|file| std::fs::read_to_string(file).ok()).unwrap_or_default()
        });
        source.lines().nth((site.line as usize).wrapping_sub(1)).unwrap_or_default().trim()
    }
}
