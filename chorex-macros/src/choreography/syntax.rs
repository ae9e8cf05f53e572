//! A choreography as it is written.

use proc_macro2::{Span, TokenStream};
use quote::ToTokens;
use syn::token::Bracket;
use syn::{
    AngleBracketedGenericArguments, Attribute, Block, Expr, GenericArgument, Generics, Ident,
    ItemMod, Lifetime, Pat, Path, Type,
};

use crate::tokens::{Extent, name_of};

pub struct Source {
    /// The items, and an `async fn` with an empty body for each process.
    pub module: ItemMod,
    pub procedures: Vec<Def>,
    pub main: Vec<Statement>,
}

/// `def name<role a, T>(a.x: T) -> q.U { .. }`.
pub struct Def {
    pub attrs: Vec<Attribute>,
    pub name: Ident,
    pub roles: Vec<Ident>,
    pub generics: Generics,
    pub parameters: Vec<(PlacedPattern, Type)>,
    pub results: Vec<(Ident, Type)>,
    pub body: Vec<Statement>,
    /// The tokens of `body`.
    pub text: TokenStream,
}

/// `p`, or `worker[i]`. The name may also be that of a role, or of the member that a loop visits.
#[derive(Clone)]
pub struct Place {
    pub name: Ident,
    pub index: Option<(Bracket, Box<Expr>)>,
}

impl From<Ident> for Place {
    fn from(name: Ident) -> Self {
        Self { name, index: None }
    }
}

impl ToTokens for Place {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        self.name.to_tokens(tokens);
        if let Some((brackets, index)) = &self.index {
            brackets.surround(tokens, |inside| index.to_tokens(inside));
        }
    }
}

/// `p.e`.
pub struct PlacedExpr {
    pub place: Place,
    pub expr: Box<Expr>,
    pub extent: Extent,
}

/// `q.x`, `q.mut x` or `q.(pattern)`.
pub struct PlacedPattern {
    pub place: Place,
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
    Selection { from: Place, to: Vec<Place>, label: Ident },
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
    /// `for member in worker.iter()`.
    Visit {
        member: Ident,
        family: Ident,
    },
}

/// `name::<p, q, T>(p.e)`.
pub struct DefCall {
    pub name: Ident,
    /// The players of the roles, and then the types.
    pub turbofish: Vec<Given>,
    pub arguments: Vec<PlacedExpr>,
}

/// An item of a turbofish. Only its position tells whether a plain name is a process or a type.
pub enum Given {
    Member(Place),
    Other(Box<GenericArgument>),
}

/// `module::run(p.role(e), q.other_role())`.
pub struct Run {
    pub module: Path,
    pub players: Vec<Player>,
    /// Each `role = family`, which says that the members talk to each other in that role.
    pub joined: Vec<(Ident, Ident)>,
}

/// `p.role(e)`.
pub struct Player {
    pub place: Place,
    pub role: Ident,
    pub turbofish: Option<AngleBracketedGenericArguments>,
    pub arguments: Vec<Expr>,
}

pub enum Call {
    Def(DefCall),
    Run(Run),
}

impl Call {
    pub fn span(&self) -> Span {
        match self {
            Self::Def(call) => call.name.span(),
            Self::Run(run) => Extent::of(&run.module).last,
        }
    }
}

/// The `p.x` or `p.x: T` of a `let`.
pub struct Binding {
    pub place: Place,
    pub pattern: Box<Pat>,
    pub ty: Option<Box<Type>>,
}

pub enum Statement {
    /// One interaction, or a multicom.
    Interactions(Vec<Interaction>),
    /// `p.{ .. }`, or `p.(e);`.
    Local(Place, Block),
    Block(Vec<Statement>),
    If(Box<Condition>, Vec<Statement>, Vec<Statement>),
    Match(PlacedExpr, Vec<Arm>),
    Loop(Option<Lifetime>, LoopHead, Vec<Statement>),
    Break(Extent, Option<Lifetime>),
    Continue(Extent, Option<Lifetime>),
    /// A call, with the bindings of its `let` if it has one.
    Call(Vec<Binding>, Call),
    Return(Extent, Vec<PlacedExpr>),
    /// `return name(..)`.
    ReturnCall(Extent, Call),
}

impl Statement {
    /// A place near its start, if it has any code.
    pub fn span(&self) -> Option<Span> {
        Some(match self {
            Self::Interactions(interactions) => match interactions.first()? {
                Interaction::Value { value, .. } => value.place.name.span(),
                Interaction::Selection { from, .. } => from.name.span(),
            },
            Self::Local(place, _) => place.name.span(),
            Self::Call(_, call) => call.span(),
            Self::Block(body) | Self::Loop(.., body) => body.first()?.span()?,
            Self::If(condition, ..) => match &**condition {
                Condition::Local(_, value) | Condition::Compare(value, ..) => value.extent.first,
            },
            Self::Match(value, _) => value.extent.first,
            Self::Break(at, _)
            | Self::Continue(at, _)
            | Self::Return(at, _)
            | Self::ReturnCall(at, _) => at.first,
        })
    }
}

/// Whether nothing but a bare `return` follows a step of `block`, given that for the block itself.
pub fn is_last(block: &[Statement], index: usize, is_tail: bool) -> bool {
    let is_bare_return =
        |next: &_| matches!(next, Statement::Return(_, values) if values.is_empty());
    block.get(index + 1).map_or(is_tail, is_bare_return)
}

/// Whether two words are one name, as `r#gate` and `gate` are.
pub fn same(one: &Ident, other: &Ident) -> bool {
    name_of(one) == name_of(other)
}
