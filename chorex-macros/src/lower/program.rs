//! What lowering gives: a control-flow graph of all that the check must see, what is known of each
//! place in the source, and the pieces of code that can only be written after the check.
//!
//! Each such piece is a [`Hole`]. In the user's syntax tree a marker stands in its place.

use std::collections::BTreeSet;
use std::ops::Range;

use chorex_core::Site;
use chorex_core::graph::CallGraph;
use chorex_core::template::{AssumptionId, Formula, Order, Peers, Template, VariableId};
use proc_macro2::Span;
use syn::punctuated::Punctuated;
use syn::{
    Attribute, Expr, ExprField, ExprInfer, ExprMatch, ExprMethodCall, ExprPath, Ident, Index,
    ItemFn, Member, Pat, Path, PathArguments, Signature, Token, Type,
};

pub use super::values::Variants;
use crate::tokens::Extent;

#[derive(Default)]
pub struct Program {
    pub sites: Vec<SiteInfo>,
    pub template: Template,
    pub procedures: Vec<Procedure>,
    pub holes: Vec<Hole>,
    /// The variables that the code mentions, in source order.
    pub mentions: Vec<Mention>,
    pub variants: Variants,
    /// Indexed by [`AssumptionId`].
    pub assumptions: Vec<Assumption>,
    /// The definitions that have one port for both directions with a family, and that family. They
    /// bind its members, or its size is not fixed.
    pub family_ports: BTreeSet<(usize, usize)>,
    /// In the order of their sites.
    pub parts: Vec<PartCall>,
}

/// A `run_with`.
pub struct PartCall {
    pub module: Path,
    /// The name of that module, by which the players know that they mean the same.
    pub name: String,
    /// Whether it is surely the module that the call is in.
    pub is_own: bool,
    /// The role that the process plays, and its definition.
    pub role: String,
    pub definition: usize,
    pub players: Vec<Player>,
    /// The sites of its meeting.
    pub sites: Range<usize>,
    pub extent: Extent,
}

/// A role that a `run_with` names.
pub struct Player {
    pub role: String,
    /// Who plays it, as that is written.
    pub name: String,
    /// The definition, if a whole family does.
    pub family: Option<usize>,
}

/// Something that a formula takes for granted. If the check relies on it, rustc has to confirm it.
pub enum Assumption {
    /// In its block, this name means a constant with this value.
    Constant(Ident, i128),
    /// The type that is inferred for a `<<` is wide enough for its result.
    Shift,
}

/// The part of a loop's range, or of an index, whose value the macro cannot work out.
pub struct UnknownNumber {
    pub extent: Extent,
    pub text: String,
    /// Whether it is named like a constant.
    pub is_constant: bool,
}

impl UnknownNumber {
    pub fn explanation(&self) -> String {
        match self.is_constant {
            true => format!("the macro cannot see the value of `{}`", self.text),
            false => format!("`{}` is not known at compile time", self.text),
        }
    }

    /// How to make a constant known.
    pub fn help(&self) -> Option<String> {
        self.is_constant.then(|| {
            let name = self.text.rsplit("::").next().unwrap_or_default();
            format!(
                "declare `const {name}` inside this module, with a value built from literals and \
                 its other constants"
            )
        })
    }
}

/// A use of a variable. A statement is not moved past another that mentions the same one.
pub struct Mention {
    pub name: String,
    /// Whether it only reads an integer that never changes.
    pub is_constant: bool,
}

impl From<String> for Mention {
    fn from(name: String) -> Self {
        Self { name, is_constant: false }
    }
}

impl Program {
    pub fn site(&self, site: Site) -> &SiteInfo {
        &self.sites[site.index()]
    }

    /// The communication at `site`, which must be one.
    pub fn communication(&self, site: Site) -> &Communication {
        self.site(site).communication().expect("this site is a communication")
    }

    pub fn communications(&self) -> impl Iterator<Item = (Site, &SiteInfo, &Communication)> {
        let sites = self.sites.iter().enumerate();
        sites.filter_map(|(index, info)| Some((Site::new(index), info, info.communication()?)))
    }

    /// The `run_with` that `site` belongs to.
    pub fn part_at(&self, site: Site) -> Option<&PartCall> {
        let part = self.parts.partition_point(|part| part.sites.end <= site.index());
        self.parts.get(part).filter(|part| part.sites.contains(&site.index()))
    }

    /// The sending and the receiving definition of a communication.
    pub fn direction(&self, site: Site) -> (usize, usize) {
        let (own, communication) = (self.site(site).definition, self.communication(site));
        let peer = communication.peers.definition;
        if communication.operation.is_outgoing() { (own, peer) } else { (peer, own) }
    }

    pub fn assume(&mut self, assumption: Assumption) -> AssumptionId {
        self.assumptions.push(assumption);
        AssumptionId::new(self.assumptions.len() - 1)
    }

    pub fn call_graph(&self) -> CallGraph {
        let calls = self.procedures.iter().enumerate().flat_map(|(caller, procedure)| {
            procedure.calls.iter().map(move |call| (caller, call.callee))
        });
        CallGraph::new(self.procedures.len(), calls)
    }

    /// Stores `hole`, and gives the marker for its place. A syntax tree has no room for a node of
    /// our own, so the marker is `_.N`, which is never valid Rust.
    pub fn add_hole(&mut self, hole: Hole) -> Expr {
        self.holes.push(hole);
        Expr::Field(ExprField {
            attrs: Vec::new(),
            base: Box::new(Expr::Infer(ExprInfer {
                attrs: Vec::new(),
                underscore_token: Default::default(),
            })),
            dot_token: Default::default(),
            member: Member::Unnamed(Index::from(self.holes.len() - 1)),
        })
    }
}

/// The hole that `expr` marks.
pub fn hole_index(expr: &Expr) -> Option<usize> {
    match expr {
        Expr::Field(ExprField { base, member: Member::Unnamed(index), .. })
            if matches!(**base, Expr::Infer(_)) =>
        {
            Some(index.index as usize)
        }
        _ => None,
    }
}

pub struct SiteInfo {
    pub definition: usize,
    pub procedure: Option<usize>,
    pub extent: Extent,
    /// The operation or the condition, as reports quote it.
    pub text: String,
    pub kind: SiteKind,
}

impl SiteInfo {
    /// Whether a process can wait here, so that the runtime has to be able to name it.
    pub fn is_known_to_runtime(&self) -> bool {
        matches!(self.kind, SiteKind::Communication(_) | SiteKind::Race)
    }

    pub fn is_get(&self) -> bool {
        self.communication().is_some_and(|call| call.operation == Operation::Bind(Binder::Get))
    }

    pub fn communication(&self) -> Option<&Communication> {
        match &self.kind {
            SiteKind::Communication(communication) => Some(communication),
            _ => None,
        }
    }
}

pub enum SiteKind {
    Communication(Box<Communication>),
    /// A condition that is true or false.
    Test,
    /// A pattern that matches or does not.
    Pattern,
    /// A `for` loop that has another item or has not, and why its range could not be counted.
    Round(Option<Box<UnknownNumber>>),
    /// A `select!`, a `timeout` or a `try_send`.
    Race,
    /// An arm of a race that has no peer.
    LocalArm,
    /// An assignment or a call, which copies a value.
    Copy,
    /// A `return`, the end of a body, or a failure.
    End,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Send,
    Receive,
    Select,
    Offer,
    Ended,
    Close,
    Bind(Binder),
}

/// A way to bind a member of a family.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Binder {
    Next,
    Visit(Order),
    Get,
}

impl Operation {
    pub fn moves_message(self) -> bool {
        !matches!(self, Self::Ended | Self::Close | Self::Bind(_))
    }

    pub fn is_outgoing(self) -> bool {
        matches!(self, Self::Send | Self::Select)
    }
}

/// A communication.
pub struct Communication {
    pub operation: Operation,
    pub peers: Peers,
    /// The type that the user wrote for the message. It may have gaps, as `Vec<_>` has.
    pub annotation: Option<Type>,
    /// Whether a name in that type may mean something else at the top of the module.
    pub is_type_in_doubt: bool,
    /// The type of the value that is sent, if that is a literal which can have only one.
    pub literal_type: Option<Type>,
    /// The type of the procedure's parameter that is sent, if one is.
    pub parameter_type: Option<Type>,
    /// The type as its procedure writes it, if it mentions that procedure's own generic parameters.
    /// Then `annotation` is the type as the process would write it.
    pub generic_type: Option<Type>,
    /// A selection's label, or those that an offer names.
    pub labels: Vec<Label>,
    /// The call up to its arguments, such as `gate.send`.
    pub method_text: String,
    /// The value that a send sends.
    pub value_text: String,
    /// Whether it is one part of `send_all` or `recv_all`.
    pub is_stream: bool,
    pub movable: Option<Movable>,
}

impl Communication {
    pub fn label(&self, name: &str) -> Option<&Label> {
        self.labels.iter().find(|label| label.name == name)
    }

    /// Whether it is a send or a receive, rather than half of a selection.
    pub fn carries_value(&self) -> bool {
        matches!(self.operation, Operation::Send | Operation::Receive)
    }
}

pub struct Label {
    pub name: String,
    pub path: Path,
    /// The `Reply` of `Reply::Found`.
    pub owner: Option<Type>,
    /// Whether it is written with fields or a binding, and so must be a variant of some enum.
    pub needs_value: bool,
}

/// The statement that a communication is alone in, for suggesting that it be moved.
pub struct Movable {
    /// The statement of this kind before it in its block, if only plain code lies between.
    pub previous: Option<Site>,
    /// Its part of [`Program::mentions`].
    pub mentions: Range<usize>,
    /// Whether it is a `let`.
    pub declares: bool,
    /// Whether it is just the communication and a `;`, so that nothing needs its value.
    pub is_bare: bool,
}

/// A nested `async fn` that the check looks into.
pub struct Procedure {
    pub name: String,
    pub signature: Signature,
    pub definition: usize,
    /// Taken out of the code while it is lowered, and again when it is generated.
    pub function: Option<ItemFn>,
    /// The first procedure of the block that declares it.
    pub block: usize,
    pub calls: Vec<CallSite>,
    /// The procedures that it is mutually recursive with, itself included. Empty if it is not
    /// recursive.
    pub group: Vec<usize>,
    /// Whether it is recursive in a way that an error has been reported for.
    pub is_refused: bool,
    /// Its `?`s and `bail!`s.
    pub failures: Vec<Span>,
}

pub struct CallSite {
    pub callee: usize,
    pub is_tail: bool,
    pub extent: Extent,
    pub turbofish: PathArguments,
}

#[derive(Default)]
pub enum Hole {
    /// Any communication but an offer.
    Communication {
        site: Site,
        attrs: Vec<Attribute>,
        member: Option<Box<Expr>>,
        value: Option<Box<Expr>>,
        /// The variable for its value.
        into: Option<VariableId>,
        patience: Patience,
    },
    Offer(Box<OfferHole>),
    /// The offer in `let pattern = p.offer()`. The pattern is rewritten along with it.
    OfferTest {
        site: Site,
        member: Option<Box<Expr>>,
        alternatives: Vec<Alternative>,
        timeout: Option<Box<Timeout>>,
    },
    Race(Box<RaceHole>),
    /// Whether the receiver of the send at this site has closed the link.
    IsClosed(Site),
    /// The start of the loop over a family whose visits are at this site.
    Tour(Site),
    Call(Box<CallHole>),
    Part(Box<PartHole>),
    /// A `<<` whose width is assumed.
    Shift {
        value: Box<Expr>,
        assumption: AssumptionId,
    },
    /// The start of a block in which these constants are assumed.
    Constants(Vec<AssumptionId>),
    /// An expression that has rustc warn that a stream holds a lock.
    LockedStream(Span),
    /// An expression whose value the macro has worked out. If the check relies on that, the run
    /// fails unless the value is `expected`.
    Decided {
        value: Box<Expr>,
        expected: Option<Formula>,
    },
    /// Code that is already lowered. Unlike such code, its marker can be quoted and parsed again.
    Lowered(Box<Expr>),
    /// Where a procedure was declared.
    Procedure(usize),
    /// What an error was reported for.
    #[default]
    Refused,
}

pub struct CallHole {
    pub callee: usize,
    pub caller: Option<usize>,
    pub path: ExprPath,
    pub args: Punctuated<Expr, Token![,]>,
    /// The variable for its result.
    pub into: VariableId,
    /// Whether the caller does something with an `Err` other than fail the run or return it.
    pub may_handle_error: bool,
}

pub struct PartHole {
    /// Its index in [`Program::parts`].
    pub part: usize,
    pub attrs: Vec<Attribute>,
    /// The call that gives the role its arguments.
    pub process: Expr,
    /// The type of the part's lanes.
    pub lanes: Type,
    /// Whether the other players greet this one first.
    pub leads: bool,
    pub messages: Vec<MeetingMessage>,
    /// If the other player may fail, the wait for its end.
    pub ended: Option<Expr>,
    /// The variable that then says whether the part has finished.
    pub outcome: Option<VariableId>,
}

/// A send or a receive of a meeting.
pub struct MeetingMessage {
    pub site: Site,
    pub marker: Expr,
    /// The role of its peer.
    pub role: String,
    pub is_send: bool,
    pub is_family: bool,
}

pub struct OfferHole {
    pub site: Site,
    pub member: Option<Box<Expr>>,
    pub matching: ExprMatch,
    /// For each arm, the alternatives of its pattern.
    pub arms: Vec<Vec<Alternative>>,
    /// The labels that some arm takes whatever their payload.
    pub covered: Vec<String>,
    pub timeout: Option<Box<Timeout>>,
}

/// One side of a `|` in an offer's arm.
pub struct Alternative {
    pub takes: Takes,
    /// Without the `Ok(..)` that a timeout puts round a label.
    pub pattern: Pat,
    pub span: Span,
}

/// What a pattern in an offer is for.
#[derive(Clone, PartialEq)]
pub enum Takes {
    Label(String),
    /// `_`.
    AnyLabel,
    /// The `Err(..)` of a timeout.
    Timeout,
}

impl Takes {
    pub fn label(&self) -> Option<&String> {
        match self {
            Self::Label(label) => Some(label),
            Self::AnyLabel | Self::Timeout => None,
        }
    }

    pub fn includes(&self, other: &Self) -> bool {
        self == other || matches!((self, other), (Self::AnyLabel, Self::Label(_)))
    }
}

/// How long a communication waits.
pub enum Patience {
    Endless,
    Until(Box<Timeout>),
    /// Not at all, as in `try_send`. The site is that of its race.
    None(Site),
}

/// The `timeout(limit, ..)` or `timeout_at(limit, ..)` round a communication.
pub struct Timeout {
    /// The site of its race.
    pub site: Site,
    pub function: ExprPath,
    pub limit: Expr,
    /// Whether the limit is an instant, rather than a duration.
    pub is_instant: bool,
}

/// A `select!`.
pub struct RaceHole {
    pub site: Site,
    /// The name of the macro, if it is written without a path.
    pub bare_name: Option<Ident>,
    pub is_biased: bool,
    pub arms: Vec<RaceArm>,
    pub otherwise: Option<Expr>,
}

pub struct RaceArm {
    pub guard: Option<Expr>,
    pub wait: Wait,
    /// The pattern for what it waits for. A message is taken by the body, so that pattern is `()`.
    pub pattern: Pat,
    pub body: Expr,
}

/// What an arm waits for.
pub enum Wait {
    /// That the communication at this site can go ahead.
    Peer(Site),
    Timer(Expr),
    /// `interval.tick()`.
    Tick(ExprMethodCall),
    Event(Expr),
}
