//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use chorex_core::Options;
use chorex_core::check::Mode;
use chorex_core::notation::DEFAULT_MAX_SIZE;
use chorex_core::semantics::Value;
use clap::{Args, Parser, Subcommand};

const fn positive(number: usize) -> NonZeroUsize {
    NonZeroUsize::new(number).expect("a default limit is positive")
}

/// Check, extract, project, compare, run and draw protocols.
/// A .sp file holds a network: each process on its own. A .cc file holds a choreography: all of
/// them together. The file name - means standard input.
#[derive(Parser)]
#[command(
    name = "chorex",
    version,
    max_term_width = 100,
    verbatim_doc_comment,
    after_help = "\
Examples:
  echo 'p { main { q!<hi>; stop } } | q { main { p?; stop } }' | chorex extract -
  chorex project auth.cc | chorex check -

Exit status:
  0 accepted or equivalent    1 rejected, different, unprojectable or stuck
  2 bad input or usage        3 undecided within the limits"
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Print each result with its reports as one line of JSON
    #[arg(long, global = true, display_order = 100)]
    pub json: bool,
    /// Refuse an input with more actions, calls and endings than this
    #[arg(long, global = true, display_order = 99, value_name = "N")]
    #[arg(default_value_t = positive(DEFAULT_MAX_SIZE))]
    pub max_size: NonZeroUsize,
}

#[derive(Subcommand)]
pub enum Command {
    /// Decide whether a network can get stuck, and explain how
    #[command(after_help = "\
Examples:
  chorex check auth.sp
  chorex check --sync protocols/*.sp
  chorex check --service store,logger --json shop.sp
  chorex check --may-fail w0,w1 pool.sp")]
    Check {
        /// The networks
        #[arg(required = true, value_name = "FILE.sp")]
        files: Vec<PathBuf>,
        #[command(flatten)]
        rules: Rules,
    },
    /// Print the choreography of a network, with 𝟏 where it gets stuck
    #[command(after_help = "\
Examples:
  chorex extract auth.sp > auth.cc
  chorex extract --sync exchange.sp")]
    Extract {
        /// The network
        #[arg(value_name = "FILE.sp")]
        file: PathBuf,
        #[command(flatten)]
        rules: Rules,
    },
    /// Print the network that implements a choreography
    #[command(after_help = "\
Examples:
  chorex project auth.cc > auth.sp
  chorex project --amend draft.cc")]
    Project {
        /// The choreography
        #[arg(value_name = "FILE.cc")]
        file: PathBuf,
        /// Insert the selections that are missing
        #[arg(long)]
        amend: bool,
        #[command(flatten)]
        failures: NoFailures,
    },
    /// Decide whether two networks or choreographies behave alike, or show a run that differs
    #[command(after_help = "\
Examples:
  chorex equiv auth.sp auth.cc
  chorex project auth.cc | chorex equiv - auth.sp")]
    Equiv {
        /// A network or a choreography
        #[arg(value_name = "A")]
        first: PathBuf,
        /// Another one
        #[arg(value_name = "B")]
        second: PathBuf,
        /// Processes that may be left waiting for a message
        #[arg(long, value_name = "P,..", value_delimiter = ',')]
        service: Vec<String>,
        #[command(flatten)]
        failures: NoFailures,
        #[command(flatten)]
        limits: Limits,
    },
    /// Run a network or a choreography with values, step by step
    #[command(after_help = "\
Examples:
  chorex run auth.sp --set s=pwd
  chorex run countdown.cc --set p=3 --steps 20")]
    Run(Run),
    /// Draw a sequence diagram, or a graph of states
    #[command(after_help = "\
Examples:
  chorex draw --sequence auth.cc > auth.mmd
  chorex draw --seg auth.sp | dot -Tsvg > auth.svg")]
    Draw(Draw),
}

/// What a network is held to.
#[derive(Args)]
pub struct Rules {
    /// Demand safety without buffering: a send waits for its receive
    #[arg(long)]
    pub sync: bool,
    /// Processes that may be left waiting for a message
    #[arg(long, value_name = "P,..", value_delimiter = ',')]
    pub service: Vec<String>,
    /// Processes that may fail, or lose a connection, while the others go on
    #[arg(long, value_name = "P,..", value_delimiter = ',')]
    pub may_fail: Vec<String>,
    #[command(flatten)]
    pub limits: Limits,
}

// Lets a command that knows nothing of failures refuse `--may-fail` with the reason.
#[derive(Args)]
pub struct NoFailures {
    #[arg(long, hide = true, value_name = "P,..", value_parser = refuse_failures)]
    may_fail: Option<String>,
}

fn refuse_failures(_: &str) -> Result<String, &'static str> {
    Err("only `check`, `extract` and `draw` consider failures")
}

#[derive(Args)]
pub struct Limits {
    /// Reject a network that needs more messages than this on one link
    #[arg(long, value_name = "N", default_value_t = positive(Options::default().max_in_flight))]
    pub max_in_flight: NonZeroUsize,
    /// Give up after this many states
    #[arg(long, value_name = "N", default_value_t = positive(Options::default().max_states))]
    pub max_states: NonZeroUsize,
}

#[derive(Args)]
pub struct Run {
    /// A network or a choreography
    pub file: PathBuf,
    /// Put a value in the cell of a process, or give one to a constant. Cells start at 0
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    pub set: Vec<(String, Value)>,
    /// Stop after this many steps
    #[arg(long, value_name = "N", default_value_t = 1000)]
    #[arg(value_parser = clap::value_parser!(u32).range(..=5_000_000))]
    pub steps: u32,
    /// Make each send of a network wait for its receive
    #[arg(long)]
    pub sync: bool,
    /// Seeds the coin that decides a condition with no value
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    #[command(flatten)]
    failures: NoFailures,
}

#[derive(Args)]
pub struct Draw {
    /// A network, or for a sequence diagram also a choreography
    pub file: PathBuf,
    /// A sequence diagram, in Mermaid. This is the default
    #[arg(long, group = "picture")]
    pub sequence: bool,
    /// The symbolic execution graph that extraction follows, in DOT
    #[arg(long, group = "picture")]
    pub seg: bool,
    /// The abstract execution space: every order of the steps, in DOT
    #[arg(long, group = "picture")]
    pub aes: bool,
    /// Refuse a graph with more states than this
    #[arg(long, value_name = "N", default_value_t = positive(20_000))]
    pub max_nodes: NonZeroUsize,
    #[command(flatten)]
    pub rules: Rules,
}

pub fn mode(sync: bool) -> Mode {
    if sync { Mode::Sync } else { Mode::Async }
}

impl Limits {
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        options.max_in_flight = self.max_in_flight.get();
        options.max_states = self.max_states.get();
        options
    }
}

impl Rules {
    pub fn options(&self) -> Options {
        let mut options = self.limits.options();
        options.mode = mode(self.sync);
        options
    }
}

fn assignment(text: &str) -> Result<(String, Value), String> {
    let parts = text.split_once('=').map(|(name, value)| (name.trim(), value.trim()));
    let (name, value) = parts
        .filter(|(name, value)| !name.is_empty() && !value.is_empty())
        .ok_or("write it as NAME=VALUE, such as p=3")?;
    let is_number = value.trim_start_matches(['-', '+']).starts_with(|c: char| c.is_ascii_digit());
    match Value::from(value) {
        Value::Constant(_) if is_number => Err(format!("{value} is not an integer of 64 bits")),
        value => Ok((name.to_owned(), value)),
    }
}
