//! Which variables live at which process, and the check that code uses only its own.

use std::collections::HashSet;

use chorex_core::ProcessId;
use proc_macro2::TokenTree;
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Ident, Item, ItemConst, ItemStatic, Lit, Pat, Stmt, Token, Type};

use super::places::{Kind, Party};
use crate::parse::Module;
use crate::tokens::expressions::plain_ident;
use crate::tokens::{Errors, name_of, text};

pub struct Variable {
    /// The process, the family or the one member that has it.
    pub owner: ProcessId,
    /// How the source names that.
    pub home: String,
    pub name: String,
    pub ty: Option<Type>,
    /// For the variable of a loop with no place, how many loops are around its uses at least.
    pub counts: Option<usize>,
}

#[derive(Default)]
pub struct Variables {
    /// The latest last.
    pub in_scope: Vec<Variable>,
    /// The constants and statics that local code has declared anywhere.
    constants: Vec<Ident>,
    /// The words in the indices of members.
    pub index_words: HashSet<String>,
}

impl Variables {
    /// A member has the variables of its family, and its own.
    pub fn at(&self, party: &Party, name: &str) -> Option<&Variable> {
        let owners = [party.id, ProcessId::new(party.definition)];
        self.in_scope
            .iter()
            .rfind(|variable| owners.contains(&variable.owner) && variable.name == name)
    }

    /// An index would mean one member to the process that hides its constant, and another to the
    /// rest.
    pub fn refuse_hidden_indices(&self, module: &Module, errors: &mut Errors) {
        for constant in &self.constants {
            let name = name_of(constant);
            if self.index_words.contains(&name) && module.constants.get(&name).is_some() {
                let message = format!(
                    "this hides the module's `{name}`, which picks a member\nhelp: choose another \
                     name"
                );
                errors.at(constant.span(), message);
            }
        }
    }

    pub fn anywhere(&self, name: &str) -> Option<&Variable> {
        self.in_scope.iter().rfind(|variable| variable.name == name)
    }
}

/// Walks the code of one process. What it declares at its top level stays in `variables`.
pub struct Visitor<'a> {
    pub module: &'a Module,
    pub variables: &'a mut Variables,
    pub errors: &'a mut Errors,
    party: &'a Party,
    /// The roles, and the members that loops visit.
    aliases: &'a [Party],
    /// The loops and labelled blocks inside this code, with their labels.
    targets: Vec<Option<String>>,
    /// Whether this is inside a closure, an `async` block or an item, which `return` leaves.
    is_nested: bool,
    reported: HashSet<String>,
}

const FORMATTING_MACROS: [&str; 12] = [
    "print",
    "println",
    "eprint",
    "eprintln",
    "format",
    "write",
    "writeln",
    "panic",
    "assert",
    "assert_eq",
    "assert_ne",
    "vec",
];

impl<'a> Visitor<'a> {
    pub fn new(
        module: &'a Module,
        variables: &'a mut Variables,
        errors: &'a mut Errors,
        party: &'a Party,
        aliases: &'a [Party],
    ) -> Self {
        Self {
            module,
            variables,
            errors,
            party,
            aliases,
            targets: Vec::new(),
            is_nested: false,
            reported: HashSet::new(),
        }
    }

    /// Declares the variables of `pattern`, which has the type `ty`.
    pub fn declare(&mut self, pattern: &Pat, ty: Option<&Type>) {
        match pattern {
            Pat::Type(typed) => self.declare(&typed.pat, Some(&typed.ty)),
            Pat::Ident(name) if name.subpat.is_none() => self.bind(&name.ident, ty.cloned()),
            _ => self.visit_pat_mut(&mut pattern.clone()),
        }
    }

    /// `len()` and `index()` after the name of a family's role, or of a visited member, are taken
    /// for those of the family. So no variable may have such a name.
    fn bind(&mut self, name: &Ident, ty: Option<Type>) {
        let hidden = self.aliases.iter().rfind(|alias| alias.name() == name_of(name));
        if let Some(alias) = hidden.filter(|alias| alias.kind != Kind::Single) {
            let what = if alias.kind == Kind::Visited { "member" } else { "role" };
            let message = format!(
                "this name hides the {what} `{name}`\nhelp: choose another name, such as \
                 `{name}_value`"
            );
            self.errors.at(name.span(), message);
        }
        self.add(name, ty);
    }

    fn add(&mut self, name: &Ident, ty: Option<Type>) {
        let name = name_of(name);
        if !name.starts_with(char::is_uppercase) {
            let (owner, home) = (self.party.id, self.here());
            self.variables.in_scope.push(Variable { owner, home, name, ty, counts: None });
        }
    }

    pub fn scoped(&mut self, visit: impl FnOnce(&mut Self)) {
        let outer = self.variables.in_scope.len();
        visit(self);
        self.variables.in_scope.truncate(outer);
    }

    fn nested(&mut self, visit: impl FnOnce(&mut Self)) {
        let outer = std::mem::replace(&mut self.is_nested, true);
        self.scoped(visit);
        self.is_nested = outer;
    }

    fn inside(&mut self, label: Option<String>, visit: impl FnOnce(&mut Self)) {
        self.targets.push(label);
        self.scoped(visit);
        self.targets.pop();
    }

    fn here(&self) -> String {
        self.party.name()
    }

    fn use_of(&mut self, name: &str, span: proc_macro2::Span) {
        if self.variables.at(self.party, name).is_none()
            && let Some(variable) = self.variables.anywhere(name)
            && !(self.module.items.iter())
                .any(|item| matches!(item, Item::Fn(function) if function.sig.ident == name))
            && self.reported.insert(name.to_owned())
        {
            let (here, there) = (self.here(), &variable.home);
            let ty = variable.ty.as_ref().map_or_else(|| "T".to_owned(), text::full);
            let message = format!(
                "`{here}` has no variable `{name}`: that lives at `{there}`\nhelp: bring it here \
                 first, with `{there}.{name} -> {here}.{name}: {ty};`"
            );
            self.errors.at(span, message);
        }
    }

    /// The name, if `expr` is a family of the choreography that this module is not given.
    fn outer_family(&self, expr: &Expr) -> Option<String> {
        let name = name_of(plain_ident(expr)?);
        let is_outer = self.module.outer_families.contains(&name)
            && self.process_named(expr).is_none()
            && self.variables.anywhere(&name).is_none();
        is_outer.then_some(name)
    }

    /// The process that `expr` names, unless a variable of this one hides it.
    fn process_named(&self, expr: &Expr) -> Option<String> {
        let root = if let Expr::Index(indexed) = expr { &indexed.expr } else { expr };
        let Expr::Path(path) = root else { return None };
        let name = name_of(path.path.get_ident()?);
        let is_process = self.module.find(&name).is_some()
            || self.aliases.iter().any(|alias| alias.name() == name);
        (is_process && self.variables.at(self.party, &name).is_none()).then_some(name)
    }

    fn refuse_jump(&mut self, expr: &Expr, keyword: &str) {
        let message = format!(
            "this `{keyword}` would be taken by `{0}` alone\nhelp: write it as a step of the \
             choreography, as in `if {0}.(..) {{ {keyword}; }}`",
            self.here()
        );
        self.errors.on(expr, message);
    }

    fn escapes(&self, label: Option<&syn::Lifetime>) -> bool {
        !self.is_nested
            && label.map_or(self.targets.is_empty(), |label| {
                !self.targets.contains(&Some(label.to_string()))
            })
    }
}

impl VisitMut for Visitor<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        let label = |label: &Option<syn::Label>| label.as_ref().map(|label| label.name.to_string());
        match expr {
            Expr::Path(path) => path
                .path
                .get_ident()
                .into_iter()
                .for_each(|name| self.use_of(&name_of(name), name.span())),
            // What is called is more likely a function than another process's closure.
            Expr::Call(call) if matches!(*call.func, Expr::Path(_)) => {
                call.args.iter_mut().for_each(|arg| self.visit_expr_mut(arg))
            }
            Expr::Field(field) if self.process_named(&field.base).is_some() => {
                let (there, name) = (text::full(&field.base), text::full(&field.member));
                let here = self.here();
                let message = match there == here {
                    true => {
                        format!("this code already runs at `{here}`\nhelp: write just `{name}`")
                    }
                    false => format!(
                        "this code runs at `{here}`, which cannot see the variables of \
                         `{there}`\nhelp: bring the value here first, with `{there}.{name} -> \
                         {here}.{name}: T;`"
                    ),
                };
                self.errors.on(field, message);
            }
            Expr::MethodCall(call)
                if self.process_named(&call.receiver).is_some()
                    && call.method != "len"
                    && call.method != "index" =>
            {
                self.errors.on(
                    call,
                    "local code cannot communicate\nhelp: write an arrow, as in `p.(value) -> \
                     q.x: T;`",
                );
            }
            Expr::MethodCall(call)
                if self.party.kind == Kind::Single
                    && self.process_named(&call.receiver) == Some(self.here()) =>
            {
                let message = format!(
                    "`{}` is not a family here, so it has no `{}()`\nhelp: a member that plays a \
                     role can pass that number as an argument",
                    self.here(),
                    call.method
                );
                self.errors.on(call, message);
            }
            Expr::MethodCall(call)
                if call.method == "index"
                    && let Some(family) = self.outer_family(&call.receiver) =>
            {
                let message = format!(
                    "this `def` runs as a module of its own, which has only its players and not \
                     the family `{family}`\nhelp: pass `{family}.index()` to it as an argument"
                );
                self.errors.on(call, message);
            }
            Expr::Break(syn::ExprBreak { label, .. }) if self.escapes(label.as_ref()) => {
                self.refuse_jump(expr, "break")
            }
            Expr::Continue(syn::ExprContinue { label, .. }) if self.escapes(label.as_ref()) => {
                self.refuse_jump(expr, "continue")
            }
            Expr::Return(_) if !self.is_nested => self.refuse_jump(expr, "return"),
            Expr::Closure(_) | Expr::Async(_) => {
                self.nested(|this| visit_mut::visit_expr_mut(this, expr))
            }
            Expr::Loop(syn::ExprLoop { label: name, .. })
            | Expr::While(syn::ExprWhile { label: name, .. })
            | Expr::Block(syn::ExprBlock { label: name @ Some(_), .. }) => {
                self.inside(label(name), |this| visit_mut::visit_expr_mut(this, expr))
            }
            Expr::ForLoop(repeat) => {
                self.visit_expr_mut(&mut repeat.expr);
                self.inside(label(&repeat.label), |this| {
                    this.visit_pat_mut(&mut repeat.pat);
                    this.visit_block_mut(&mut repeat.body);
                });
            }
            Expr::If(_) => self.scoped(|this| visit_mut::visit_expr_mut(this, expr)),
            Expr::Let(binding) => {
                self.visit_expr_mut(&mut binding.expr);
                self.visit_pat_mut(&mut binding.pat);
            }
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_block_mut(&mut self, block: &mut syn::Block) {
        self.scoped(|this| visit_mut::visit_block_mut(this, block));
    }

    fn visit_arm_mut(&mut self, arm: &mut syn::Arm) {
        self.scoped(|this| visit_mut::visit_arm_mut(this, arm));
    }

    fn visit_stmt_mut(&mut self, stmt: &mut Stmt) {
        match stmt {
            Stmt::Local(local) => {
                local.init.iter_mut().for_each(|init| self.visit_local_init_mut(init));
                self.declare(&local.pat, None);
            }
            Stmt::Item(item) => {
                if let Item::Const(ItemConst { ident, .. })
                | Item::Static(ItemStatic { ident, .. }) = item
                {
                    self.variables.constants.push(ident.clone());
                }
                self.nested(|this| this.visit_item_mut(item));
            }
            _ => visit_mut::visit_stmt_mut(self, stmt),
        }
    }

    fn visit_pat_ident_mut(&mut self, pattern: &mut syn::PatIdent) {
        self.bind(&pattern.ident, None);
        visit_mut::visit_pat_ident_mut(self, pattern);
    }

    fn visit_attribute_mut(&mut self, _: &mut syn::Attribute) {}

    /// Only the standard macros are known to take expressions. Any other may declare its words.
    fn visit_macro_mut(&mut self, call: &mut syn::Macro) {
        let is_standard = FORMATTING_MACROS.iter().any(|name| call.path.is_ident(name));
        let Some(mut args) = call
            .parse_body_with(Punctuated::<Expr, Token![,]>::parse_terminated)
            .ok()
            .filter(|_| is_standard)
        else {
            for token in call.tokens.clone() {
                match token {
                    TokenTree::Ident(word)
                        if self.module.find(&name_of(&word)).is_none()
                            && self.variables.at(self.party, &name_of(&word)).is_none()
                            && !is_standard =>
                    {
                        self.add(&word, None)
                    }
                    _ => {}
                }
            }
            return;
        };
        let takes_format =
            !call.path.is_ident("vec") && !args.iter().any(|arg| matches!(arg, Expr::Assign(_)));
        for arg in &mut args {
            match arg {
                Expr::Assign(named) => self.visit_expr_mut(&mut named.right),
                Expr::Lit(syn::ExprLit { lit: Lit::Str(format), .. }) if takes_format => {
                    let text = format.value().replace("{{", "");
                    let captures =
                        text.split('{').skip(1).filter_map(|rest| rest.split(['}', ':']).next());
                    captures.for_each(|name| self.use_of(name, format.span()));
                }
                _ => self.visit_expr_mut(arg),
            }
        }
    }
}
