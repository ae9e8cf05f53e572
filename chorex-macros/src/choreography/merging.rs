//! When two steps may be compiled as one, and when one may be compiled twice.
//!
//! A process that is not told of a choice runs one copy of the steps that both branches start
//! with. The projection compares steps by their keys, so two steps get equal keys only if they
//! mean the same. Equal text is not enough:
//!
//! - their variables may come from different `macro_rules!` expansions;
//! - each may have a `static` of its own, perhaps inside a macro, or ask for its `line!()`;
//! - the type of `let x = 200` may be inferred from later steps that differ.

use std::collections::BTreeSet;
use std::fmt::Write;

use chorex_core::projection::structured::Statement as Global;
use proc_macro2::{TokenStream, TokenTree};
use syn::{Expr, Lit, Pat, Stmt};

use super::resolve::Resolver;
use crate::tokens::hygiene::Hygiene;
use crate::tokens::{Extent, name_of, patterns, text, types, well_known};

/// What a piece of code shows about its meaning.
#[derive(Default)]
pub struct Traits {
    /// The process that runs it, unless all do.
    pub process: Option<usize>,
    /// Its text, and which expansion each of its variables comes from.
    pub key: String,
    /// The names in it that may be variables.
    words: BTreeSet<String>,
    /// Those that may be types.
    pub type_names: BTreeSet<String>,
    /// Whether no other step means the same, even with the same text.
    pub is_unique: bool,
    /// A `static` or a macro in it, of which two copies might not behave as one.
    pub state: Option<(Extent, String)>,
    /// The variables that it declares without stating their type.
    pub untyped: Vec<String>,
}

impl Traits {
    pub fn of(process: Option<usize>, code: &TokenStream) -> Self {
        let mut traits = Self { process, key: text::full(code), ..Self::default() };
        traits.read(code.clone());
        traits
    }

    fn read(&mut self, code: TokenStream) {
        let tokens: Vec<TokenTree> = code.into_iter().collect();
        let is_mark = |index: usize, marks: &str| match tokens.get(index) {
            Some(TokenTree::Punct(mark)) => marks.contains(mark.as_char()),
            _ => false,
        };
        for (index, token) in tokens.iter().enumerate() {
            let word = match token {
                TokenTree::Group(group) => {
                    self.read(group.stream());
                    continue;
                }
                TokenTree::Ident(word) => word,
                TokenTree::Punct(_) | TokenTree::Literal(_) => continue,
            };
            let (name, before) = (name_of(word), index.wrapping_sub(1));
            let is_keyword = syn::parse2::<syn::Ident>(token.clone().into()).is_err();
            let is_call = |index| matches!(tokens.get(index), Some(TokenTree::Group(_)));
            if is_mark(index + 1, "!") && is_call(index + 2) && !is_keyword {
                let is_stateless = well_known::is_plain_macro(&name)
                    || ["write", "writeln", "file", "module_path"].contains(&name.as_str());
                self.is_unique |= !is_stateless;
                if !is_stateless && name != "line" && name != "column" {
                    self.state.get_or_insert((word.span().into(), format!("`{name}!`")));
                }
            } else if name == "static" && !is_mark(before, "'") {
                self.is_unique = true;
                self.state = Some((word.span().into(), "this `static`".to_owned()));
            } else if !is_keyword && name.starts_with(|first: char| !first.is_uppercase()) {
                if !is_mark(before, ".") && !is_call(index + 1) {
                    _ = write!(self.key, " {:?}", Hygiene::of(word.span()));
                }
                self.words.insert(name);
            } else if !is_keyword {
                self.type_names.insert(name);
            }
        }
    }
}

/// The variables that `stmts` declare without stating their type.
pub fn untyped_variables(stmts: &[Stmt]) -> Vec<String> {
    let has_evident_type = |value: &Expr| match value {
        Expr::Lit(literal) => match &literal.lit {
            Lit::Int(_) | Lit::Float(_) => !literal.lit.suffix().is_empty(),
            _ => true,
        },
        _ => false,
    };
    let patterns = stmts.iter().filter_map(|stmt| match stmt {
        Stmt::Local(local) => match (&local.pat, &local.init) {
            (Pat::Type(typed), _) if !types::has_gaps(&typed.ty) => None,
            (_, Some(init)) if has_evident_type(&init.expr) => None,
            (pattern, _) => Some(pattern),
        },
        _ => None,
    });
    patterns.flat_map(patterns::variables).map(|name| name_of(&name)).collect()
}

impl Resolver<'_> {
    /// Adds to the key of each untyped `let` of `block` the later steps that could decide its type.
    pub(super) fn key_by_later_uses(&mut self, block: &mut [Global]) {
        for statement in block {
            let Global::Act(_, action) = statement else { continue };
            let own = &self.traits[action.id];
            let mut linked: BTreeSet<String> = own.untyped.iter().cloned().collect();
            if linked.is_empty() {
                continue;
            }
            let mut key = self.keys.text(action.key).to_owned();
            for later in self.traits[action.id + 1..].iter().filter(|of| of.process == own.process)
            {
                if !later.words.is_disjoint(&linked) {
                    linked.extend(later.untyped.iter().cloned());
                    key += &later.key;
                }
            }
            action.key = self.keys.intern(&key);
        }
    }
}
