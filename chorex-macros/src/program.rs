//! The per-process form, where both macros meet: a control-flow graph of what the check must see,
//! and the users' code with a hole for each piece that can only be written after the check.

use std::ops::Range;

use chorex_core::Site;
use proc_macro2::{Span, TokenStream};
use syn::punctuated::Punctuated;
use syn::{
    Attribute, Expr, ExprField, ExprInfer, ExprMatch, ExprPath, Index, ItemFn, Member, Pat,
    Signature, Token, Type,
};

use crate::errors::Extent;
use crate::graph::reachable;
use crate::known::Known;

#[derive(Default)]
pub struct Program {
    pub sites: Vec<SiteInfo>,
    pub points: Vec<Point>,
    /// Where each definition starts.
    pub entries: Vec<PointId>,
    /// The closing brace of each definition.
    pub ends: Vec<Site>,
    pub procedures: Vec<Procedure>,
    pub holes: Vec<Hole>,
    /// The variables that the code mentions, in source order.
    pub mentions: Vec<Mention>,
}

pub struct Mention {
    pub name: String,
    /// Whether it only reads an integer that never changes.
    pub is_harmless: bool,
}

impl From<String> for Mention {
    fn from(name: String) -> Self {
        Self { name, is_harmless: false }
    }
}

impl Program {
    pub fn site(&self, site: Site) -> &SiteInfo {
        &self.sites[site.index()]
    }

    /// The communication at `site`, which must be one.
    pub fn talk(&self, site: Site) -> &Talk {
        self.site(site).talk().expect("this site is a communication")
    }

    pub fn talks(&self) -> impl Iterator<Item = (Site, &SiteInfo, &Talk)> {
        let sites = self.sites.iter().enumerate();
        sites.filter_map(|(index, info)| Some((Site::new(index), info, info.talk()?)))
    }

    /// Stores `hole`, and gives the expression that marks its place: `_.N`, which is never Rust.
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
    pub extent: Extent,
    /// The operation or the condition, as reports quote it.
    pub text: String,
    pub kind: SiteKind,
}

impl SiteInfo {
    pub fn talk(&self) -> Option<&Talk> {
        match &self.kind {
            SiteKind::Talk(talk) => Some(talk),
            _ => None,
        }
    }
}

pub enum SiteKind {
    Talk(Box<Talk>),
    /// A condition that is true or false.
    Test,
    /// A pattern that matches or does not.
    Pattern,
    /// A `for` loop that has another item or has not.
    Round,
    /// A `return`, the end of a body, or a failure.
    End,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Send,
    Receive,
    Select,
    Offer,
}

impl Operation {
    pub fn is_outgoing(self) -> bool {
        matches!(self, Self::Send | Self::Select)
    }
}

/// Which of the peer's members a communication is with.
pub enum Audience {
    /// The peer is a single process.
    Only,
    Member(Known),
    /// Every member, with the same message if it is a send.
    All,
    /// Every member, each with its own element of an array.
    Scattered,
}

/// A communication.
pub struct Talk {
    pub operation: Operation,
    pub peer: usize,
    pub audience: Audience,
    /// The type that the user wrote for the message. It may have gaps, as `Vec<_>` has.
    pub annotation: Option<Type>,
    /// A selection's label, or those that an offer names.
    pub labels: Vec<Label>,
    /// The call up to its arguments, such as `gate.send`.
    pub method_text: String,
    /// The value that a send sends.
    pub value_text: String,
    /// Whether it is one part of `send_all` or `recv_all`.
    pub is_stream: bool,
    pub statement: Option<Statement>,
}

impl Talk {
    /// Whether it is a send or a receive, rather than half of a selection.
    pub fn carries_value(&self) -> bool {
        matches!(self.operation, Operation::Send | Operation::Receive)
    }
}

pub struct Label {
    pub name: String,
    /// The `Reply` of `Reply::Found`.
    pub owner: Option<Type>,
    /// Whether it is written with fields or a binding, and so must be a variant of some enum.
    pub needs_value: bool,
}

/// The statement that a communication is alone in, for suggesting that it be moved.
pub struct Statement {
    /// The statement of this kind before it in its block, if only plain code lies between.
    pub previous: Option<Site>,
    /// Its part of [`Program::mentions`].
    pub mentions: Range<usize>,
    /// Whether it is a `let`.
    pub declares: bool,
    /// Whether it is just the communication and a `;`, so that nothing needs its value.
    pub is_bare: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PointId(pub usize);

pub struct Point {
    pub step: Step,
    /// How many counted loops it is in.
    pub counters: usize,
}

pub enum Step {
    Goto(PointId),
    /// The head of a loop. Every cycle passes one of these, a `Round` or a `Call`.
    Head(PointId),
    Talk {
        site: Site,
        next: PointId,
    },
    Offer {
        site: Site,
        arms: Vec<(String, PointId)>,
        others: Option<PointId>,
    },
    Branch {
        site: Site,
        known: Option<Known>,
        then: PointId,
        otherwise: PointId,
    },
    /// Enters a counted loop.
    Count {
        range: CountedRange,
        round: PointId,
    },
    /// Tests the innermost counted loop.
    Round {
        site: Site,
        body: PointId,
        exit: PointId,
    },
    /// Moves the innermost counted loop on.
    Advance(PointId),
    Call {
        procedure: usize,
        is_tail: bool,
        next: PointId,
    },
    Return(Site),
    /// The run fails, or control never gets here.
    Fail,
}

pub struct CountedRange {
    pub start: Known,
    pub end: Known,
    pub is_inclusive: bool,
    pub is_reversed: bool,
}

/// A nested `async fn` that the check looks into.
pub struct Procedure {
    pub name: String,
    pub signature: Signature,
    pub definition: usize,
    /// The sites in its body.
    pub sites: Range<usize>,
    pub entry: PointId,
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
}

/// The procedures that `start` calls, in one step or more.
pub fn called_from(procedures: &[Procedure], start: usize) -> Vec<bool> {
    let callees = |caller: usize| procedures[caller].calls.iter().map(|call| call.callee).collect();
    reachable(procedures.len(), start, callees)
}

pub struct CallSite {
    pub callee: usize,
    pub is_tail: bool,
    pub extent: Extent,
    /// The types and constants in its turbofish.
    pub generic_arguments: Vec<String>,
}

#[derive(Default)]
pub enum Hole {
    /// A send, a receive or a selection.
    Talk {
        site: Site,
        attrs: Vec<Attribute>,
        member: Option<Box<Expr>>,
        value: Option<Box<Expr>>,
    },
    Offer(Box<OfferHole>),
    Call {
        callee: usize,
        caller: Option<usize>,
        path: ExprPath,
        args: Punctuated<Expr, Token![,]>,
    },
    /// An expression whose value the macro has worked out. If the check relies on that, the run
    /// fails unless the value is `expected`.
    Decided {
        value: Box<Expr>,
        expected: Option<TokenStream>,
    },
    /// Where a procedure was declared.
    Procedure(usize),
    /// What an error was reported for.
    #[default]
    Poison,
}

pub struct OfferHole {
    pub site: Site,
    pub member: Option<Box<Expr>>,
    pub matching: ExprMatch,
    /// For each arm, the alternatives of its pattern.
    pub arms: Vec<Vec<Alternative>>,
    /// The labels that some arm takes whatever their payload.
    pub covered: Vec<String>,
}

/// One side of a `|` in an offer's arm.
pub struct Alternative {
    /// `None` for `_`.
    pub label: Option<String>,
    pub pattern: Pat,
    pub span: Span,
}
