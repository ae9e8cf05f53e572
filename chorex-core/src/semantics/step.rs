//! The labels of steps: the paper's λ. They name processes, so that two systems can be compared.

use std::fmt;

use super::Value;

/// What a message carries.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Payload {
    /// A value.
    Value(Value),
    /// A selection.
    Label(String),
}

/// One message.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Transfer {
    /// Its sender.
    pub from: String,
    /// Its receiver.
    pub to: String,
    /// What it carries.
    pub payload: Payload,
}

/// One step of a network or a choreography.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's line explains its fields")]
pub enum Step {
    /// `p.v->q`: a message is sent and received.
    Interact(Transfer),
    /// `(p.v->q, ..)`: messages are all sent, and then all received.
    Multicom(Vec<Transfer>),
    /// `p.v~>q`: a message goes into its queue.
    Send(Transfer),
    /// `q<~p.v`: a message comes out of its queue.
    Receive(Transfer),
    /// `at.condition: then`: a local conditional takes this branch, or the other one.
    Decide { at: String, condition: String, then: bool },
    /// `at = from: then`: a comparison with a value from `from` takes this branch, or the other.
    Compare { at: String, from: String, then: bool },
    /// `fail at`: a process fails.
    Fail { at: String },
    /// `at: arm 2 wins (q?)`: a race settles on a ready arm, counted from 1, which starts so.
    Win { at: String, arm: usize, start: String },
    /// `at: close q`: a `timeout`, an `event`, an `ended` or a `close`, as `what` spells it.
    Pass { at: String, what: String },
}

impl Transfer {
    fn spell(&self, arrow: &str) -> String {
        let Self { from, to, payload } = self;
        match payload {
            Payload::Value(value) => format!("{from}.{value}{arrow}{to}"),
            Payload::Label(label) => format!("{from}{arrow}{to}[{label}]"),
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let branch = |then: &bool| if *then { "then" } else { "else" };
        f.pad(&match self {
            Self::Interact(transfer) => transfer.spell("->"),
            Self::Multicom(transfers) => {
                let each: Vec<String> = transfers.iter().map(|each| each.spell("->")).collect();
                format!("({})", each.join(", "))
            }
            Self::Send(transfer) => transfer.spell("~>"),
            Self::Receive(Transfer { from, to, payload }) => match payload {
                Payload::Value(value) => format!("{to}<~{from}.{value}"),
                Payload::Label(label) => format!("{to}<~{from}[{label}]"),
            },
            Self::Decide { at, condition, then } => format!("{at}.{condition}: {}", branch(then)),
            Self::Compare { at, from, then } => format!("{at} = {from}: {}", branch(then)),
            Self::Fail { at } => format!("fail {at}"),
            Self::Win { at, arm, start } => format!("{at}: arm {arm} wins ({start})"),
            Self::Pass { at, what } => format!("{at}: {what}"),
        })
    }
}
