//! A choreography as it is written.

use proc_macro2::Span;
use syn::{Attribute, Block, Expr, Generics, Ident, ItemMod, Lifetime, Pat, Type};

use crate::tokens::Extent;

pub struct Source {
    /// The items, and an `async fn` with an empty body for each process.
    pub module: ItemMod,
    pub procedures: Vec<Def>,
    pub main: Vec<Statement>,
}

/// `def name(p.x: T) { .. }`.
pub struct Def {
    pub attrs: Vec<Attribute>,
    pub name: Ident,
    pub generics: Generics,
    pub parameters: Vec<(PlacedPattern, Type)>,
    pub body: Vec<Statement>,
}

/// `p.e`, or `worker[i].e`.
pub struct PlacedExpr {
    pub process: Ident,
    pub member: Option<Box<Expr>>,
    pub expr: Box<Expr>,
    pub extent: Extent,
}

/// `q.x`, `q.mut x` or `q.(pattern)`.
pub struct PlacedPattern {
    pub process: Ident,
    pub spread: Spread,
    pub pattern: Box<Pat>,
}

/// How a message reaches the members of a family.
pub enum Spread {
    /// All get the same.
    Plain,
    /// `each worker.x`: each gets its element of an array.
    Each,
    /// `worker[+k].x` or `worker[-k].x`: each member's value goes `k` places round the ring.
    Shift { is_forward: bool, distance: Box<Expr> },
}

pub enum Interaction {
    Value { value: PlacedExpr, receivers: Vec<PlacedPattern>, ty: Option<Box<Type>> },
    Selection { from: Ident, to: Vec<Ident>, label: Ident },
}

pub enum Condition {
    /// `p.(e)`, or with a pattern `let pattern = p.(e)`.
    Local(Option<Box<Pat>>, PlacedExpr),
    /// `p.x == q.y`, or with `!=`.
    Compare(PlacedExpr, syn::BinOp, PlacedExpr),
}

pub struct Arm {
    pub pattern: Pat,
    pub guard: Option<Expr>,
    pub body: Vec<Statement>,
}

pub enum LoopHead {
    Forever,
    While(Box<Condition>),
    /// `for p.x in p.(e)`.
    For(PlacedPattern, PlacedExpr),
    /// `for i in 0..3`, which every process counts for itself.
    Count(Box<Pat>, Box<Expr>),
}

pub enum Statement {
    /// One interaction, or a multicom.
    Interactions(Vec<Interaction>),
    /// `p.{ .. }`, or `p.(e);`.
    Local(Ident, Block),
    Block(Vec<Statement>),
    If(Box<Condition>, Vec<Statement>, Vec<Statement>),
    Match(PlacedExpr, Vec<Arm>),
    Loop(Option<Lifetime>, LoopHead, Vec<Statement>),
    Break(Extent, Option<Lifetime>),
    Continue(Extent, Option<Lifetime>),
    Call(Ident, Vec<PlacedExpr>),
    Return(Extent, Vec<PlacedExpr>),
}

impl Statement {
    /// A place near its start, if it has any code.
    pub fn span(&self) -> Option<Span> {
        Some(match self {
            Self::Interactions(interactions) => match interactions.first()? {
                Interaction::Value { value, .. } => value.process.span(),
                Interaction::Selection { from, .. } => from.span(),
            },
            Self::Local(name, _) | Self::Call(name, _) => name.span(),
            Self::Block(body) | Self::Loop(.., body) => body.first()?.span()?,
            Self::If(condition, ..) => match &**condition {
                Condition::Local(_, value) | Condition::Compare(value, ..) => value.process.span(),
            },
            Self::Match(value, _) => value.process.span(),
            Self::Break(at, _) | Self::Continue(at, _) | Self::Return(at, _) => at.first,
        })
    }
}
