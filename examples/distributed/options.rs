//! The command line.

use std::fmt;
use std::path::PathBuf;

use clap::{Parser, ValueEnum};

/// Runs the auth protocol in three operating-system processes, or runs one of the three.
#[derive(Parser)]
pub struct Options {
    /// How the processes reach each other
    pub medium: Medium,
    /// Kill this process in the middle of the run
    #[arg(long, conflicts_with = "process")]
    pub kill: Option<Name>,
    /// Run only this process, as on a machine of its own
    #[arg(long)]
    pub process: Option<Name>,
    /// With --process, over tcp or tls: the file of addresses
    #[arg(long, default_value = "peers.toml", requires = "process")]
    pub peers: PathBuf,
    /// With --process, over tls: the folder of authority.pem, PROCESS.pem and PROCESS.key
    #[arg(long, default_value = ".", requires = "process")]
    pub keys: PathBuf,
    /// With --process, over nats: the address of the server
    #[arg(long, requires = "process")]
    pub server: Option<String>,
    /// How often the client guesses wrong
    #[arg(long, default_value_t = 2)]
    pub wrong_guesses: u32,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Medium {
    Tcp,
    Tls,
    Nats,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Name {
    Client,
    Gate,
    Store,
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Client => "client",
            Self::Gate => "gate",
            Self::Store => "store",
        })
    }
}
