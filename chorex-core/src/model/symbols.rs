//! Interned names and expressions, so that equal ids mean equal text.

use std::fmt;
use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use crate::graph::IdTable;
use crate::model::spelling;
use crate::{ExprId, Symbol};

/// What a process sends or tests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Expr {
    /// `*`: the value in the memory cell of the process.
    Cell,
    /// An integer.
    Int(i64),
    /// A named constant.
    Name(Symbol),
    /// Code in another language, which is shown and compared but never evaluated.
    Opaque(Symbol),
    /// Arithmetic on two integers, or a comparison.
    Binary(Operator, ExprId, ExprId),
}

/// What an [`Expr::Binary`] computes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it")]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Precedence {
    Comparison,
    Sum,
    Product,
    Atom,
}

impl Precedence {
    pub(crate) fn tighter(self) -> Self {
        match self {
            Self::Comparison => Self::Sum,
            Self::Sum => Self::Product,
            Self::Product | Self::Atom => Self::Atom,
        }
    }
}

impl Operator {
    pub(crate) fn spelling(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Remainder => "%",
            Self::Equal => "==",
            Self::NotEqual => "!=",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
        }
    }

    pub(crate) fn precedence(self) -> Precedence {
        match self {
            Self::Add | Self::Subtract => Precedence::Sum,
            Self::Multiply | Self::Divide | Self::Remainder => Precedence::Product,
            Self::Equal
            | Self::NotEqual
            | Self::Less
            | Self::LessOrEqual
            | Self::Greater
            | Self::GreaterOrEqual => Precedence::Comparison,
        }
    }
}

/// The names and expressions of one network or choreography.
#[derive(Clone, Debug, Default)]
pub struct Symbols {
    /// All texts, one after another.
    texts: String,
    text_ends: Vec<usize>,
    text_ids: IdTable,
    exprs: Vec<Expr>,
    expr_ids: IdTable,
}

fn nth_text<'a>(texts: &'a str, ends: &[usize], index: usize) -> &'a str {
    &texts[if index == 0 { 0 } else { ends[index - 1] }..ends[index]]
}

impl Symbols {
    /// The symbol for `text`.
    pub fn intern(&mut self, text: &str) -> Symbol {
        let is_text = |id| nth_text(&self.texts, &self.text_ends, id) == text;
        let symbol = Symbol(*self.text_ids.entry(
            FxBuildHasher.hash_one(text),
            self.text_ends.len(),
            is_text,
        ));
        if symbol.index() == self.text_ends.len() {
            self.texts.push_str(text);
            self.text_ends.push(self.texts.len());
        }
        symbol
    }

    /// The text of `symbol`.
    pub fn text(&self, symbol: Symbol) -> &str {
        nth_text(&self.texts, &self.text_ends, symbol.index())
    }

    /// The id of `expr`.
    pub fn intern_expr(&mut self, expr: Expr) -> ExprId {
        let is_expr = |id: usize| self.exprs[id] == expr;
        let id =
            ExprId(*self.expr_ids.entry(FxBuildHasher.hash_one(expr), self.exprs.len(), is_expr));
        if id.index() == self.exprs.len() {
            self.exprs.push(expr);
        }
        id
    }

    /// The id of `code` as an [`Expr::Opaque`].
    pub fn opaque(&mut self, code: &str) -> ExprId {
        let code = self.intern(code);
        self.intern_expr(Expr::Opaque(code))
    }

    /// Whether `text` occurs as a constant in some expression.
    #[cfg(feature = "notation")]
    pub(crate) fn has_constant(&self, text: &str) -> bool {
        self.exprs.iter().any(|expr| match *expr {
            Expr::Name(name) | Expr::Opaque(name) => self.text(name) == text,
            Expr::Cell | Expr::Int(_) | Expr::Binary(..) => false,
        })
    }

    /// The expression that `id` stands for.
    pub fn expr(&self, id: ExprId) -> Expr {
        self.exprs[id.index()]
    }

    /// The expression on one line, as a person reads it in a report.
    pub fn expr_text(&self, id: ExprId) -> String {
        match self.expr(id) {
            Expr::Cell => "*".to_owned(),
            Expr::Int(value) => value.to_string(),
            Expr::Name(text) | Expr::Opaque(text) => self.text(text).to_owned(),
            Expr::Binary(..) => self.spell(id, Precedence::Comparison).to_string(),
        }
    }

    /// The expression as the notation spells it, in parentheses if it is looser than `context`.
    pub(crate) fn spell(&self, id: ExprId, context: Precedence) -> impl fmt::Display + '_ {
        fmt::from_fn(move |f| match self.expr(id) {
            Expr::Cell => f.write_str("*"),
            Expr::Int(value) => write!(f, "{value}"),
            Expr::Opaque(code) if spelling::is_integer(self.text(code)) => {
                f.write_str(self.text(code))
            }
            Expr::Name(text) | Expr::Opaque(text) => write!(f, "{}", self.name(text)),
            Expr::Binary(operator, left, right) => {
                let own = operator.precedence();
                // Comparisons do not chain, and the other operators associate to the left.
                let left = self.spell(left, own.max(Precedence::Sum));
                let right = self.spell(right, own.tighter());
                let (open, close) = if own < context { ("(", ")") } else { ("", "") };
                write!(f, "{open}{left} {} {right}{close}", operator.spelling())
            }
        })
    }

    /// A name or type as the notation spells it.
    pub(crate) fn name(&self, symbol: Symbol) -> impl fmt::Display + '_ {
        let text = self.text(symbol);
        spelling::quoted_if(!spelling::is_word(text) || spelling::is_keyword(text), text)
    }

    /// A label as the notation spells it. A keyword needs no quotes as a label.
    pub(crate) fn label(&self, symbol: Symbol) -> impl fmt::Display + '_ {
        let text = self.text(symbol);
        spelling::quoted_if(!spelling::is_word(text), text)
    }
}
