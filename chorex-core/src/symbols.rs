//! Interned names and expressions, so that equal ids mean equal text.

use rustc_hash::FxHashMap;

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
}

/// The names and expressions of one network or choreography.
#[derive(Clone, Debug, Default)]
pub struct Symbols {
    texts: Vec<Box<str>>,
    text_ids: FxHashMap<Box<str>, Symbol>,
    exprs: Vec<Expr>,
    expr_ids: FxHashMap<Expr, ExprId>,
}

impl Symbols {
    /// The symbol for `text`.
    pub fn intern(&mut self, text: &str) -> Symbol {
        if let Some(&symbol) = self.text_ids.get(text) {
            return symbol;
        }
        let symbol = Symbol::new(self.texts.len());
        self.texts.push(text.into());
        self.text_ids.insert(text.into(), symbol);
        symbol
    }

    /// The text of `symbol`.
    pub fn text(&self, symbol: Symbol) -> &str {
        &self.texts[symbol.index()]
    }

    /// The id of `expr`.
    pub fn intern_expr(&mut self, expr: Expr) -> ExprId {
        *self.expr_ids.entry(expr).or_insert_with(|| {
            self.exprs.push(expr);
            ExprId::new(self.exprs.len() - 1)
        })
    }

    /// The id of `code` as an [`Expr::Opaque`].
    pub fn opaque(&mut self, code: &str) -> ExprId {
        let code = self.intern(code);
        self.intern_expr(Expr::Opaque(code))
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
        }
    }
}
