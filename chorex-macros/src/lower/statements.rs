//! Function bodies, blocks and statements.

use chorex_core::Site;
use chorex_core::template::{Instruction, InstructionId};
use syn::visit_mut::VisitMut;
use syn::{Block, Expr, ExprReturn, FnArg, Item, ItemFn, Local, Pat, ReturnType, Stmt, Type};

use super::program::{Hole, Movable, Operation, SiteKind};
use super::scope::Binding;
use super::values::Shape;
use super::{Body, Lowerer, Position};
use crate::tokens::expressions::bare;
use crate::tokens::{attributes, name_of, text, well_known};

fn is_bare_return(stmt: &Stmt) -> bool {
    let Stmt::Expr(Expr::Return(ExprReturn { expr, attrs, .. }), _) = stmt else { return false };
    expr.is_none() && attrs.is_empty()
}

impl Lowerer<'_> {
    /// Lowers a body that starts at `entry`, and gives the site of its end.
    pub(super) fn function(
        &mut self,
        function: &mut ItemFn,
        entry: InstructionId,
        procedure: Option<usize>,
    ) -> Site {
        let returns_unit = match &function.sig.output {
            ReturnType::Default => true,
            ReturnType::Type(_, ty) => {
                matches!(&**ty, Type::Tuple(tuple) if tuple.elems.is_empty())
            }
        };
        let outer = std::mem::replace(&mut self.body, Body::new(entry, procedure, returns_unit));
        let callee = procedure.map(|procedure| self.program.template.procedures[procedure].clone());
        let result = self.result();
        self.scoped(|this| {
            for parameter in function.sig.generics.const_params() {
                this.scope.bind(&parameter.ident, Binding::Item);
            }
            this.visit_generics_mut(&mut function.sig.generics);
            this.visit_return_type_mut(&mut function.sig.output);
            for (position, input) in function.sig.inputs.iter_mut().enumerate() {
                let FnArg::Typed(parameter) = input else { continue };
                let passed = callee.as_ref().and_then(|callee| callee.parameters.get(position));
                let variable = passed.copied().unwrap_or_else(|| this.temporary());
                this.bind_parameter(parameter, variable);
            }
            this.block(&mut function.block, Position { is_tail: true, into: result });
        });
        let close = function.block.brace_token.span.close();
        let site = self.site(close.into(), String::new(), SiteKind::End);
        self.leave(Instruction::Return { site, result });
        self.body = outer;
        site
    }

    pub(super) fn block(&mut self, block: &mut Block, position: Position) {
        let outer_constants = std::mem::take(&mut self.body.constants);
        self.scoped(|this| {
            this.declare_items(block);
            let last = block.stmts.iter().rposition(|stmt| !matches!(stmt, Stmt::Item(_)));
            let mut previous = None;
            for index in 0..block.stmts.len() {
                let mut own = if Some(index) == last { position } else { Position::default() };
                own.is_tail |= block.stmts.get(index + 1).is_some_and(is_bare_return);
                previous = this.movable_statement(&mut block.stmts[index], own, previous);
            }
        });
        let constants = std::mem::replace(&mut self.body.constants, outer_constants);
        if !constants.is_empty() {
            let proofs = self.program.add_hole(Hole::Constants(constants));
            block.stmts.insert(0, Stmt::Expr(proofs, None));
        }
    }

    /// Brings the items of a block into scope.
    fn declare_items(&mut self, block: &mut Block) {
        let items = || {
            block.stmts.iter().filter_map(|stmt| match stmt {
                Stmt::Item(item) => Some(item),
                _ => None,
            })
        };
        let may_declare = |stmt: &Stmt| match stmt {
            Stmt::Macro(call) => !well_known::is_plain_macro(&well_known::macro_name(&call.mac)),
            _ => matches!(stmt, Stmt::Item(item) if !matches!(item, Item::Fn(_))),
        };
        self.scope.may_hide_types |= block.stmts.iter().any(may_declare);
        let constants = items().any(|item| matches!(item, Item::Const(_))).then(|| {
            let mut constants = self.scope.constants();
            constants.add(items());
            constants
        });
        for item in items() {
            match item {
                Item::Fn(function) => self.bind(&function.sig.ident, Binding::Item),
                Item::Static(item) => self.bind(&item.ident, Binding::Item),
                Item::Const(item) => {
                    let value = constants.as_ref().and_then(|all| all.get(&name_of(&item.ident)));
                    let known = value.map(|value| Binding::Constant(value.clone().extended()));
                    self.bind(&item.ident, known.unwrap_or(Binding::Item));
                }
                Item::Struct(syn::ItemStruct { ident, .. })
                | Item::Enum(syn::ItemEnum { ident, .. }) => {
                    self.scope.local_types.push(name_of(ident));
                }
                _ => {}
            }
        }
        self.declare_procedures(block);
    }

    /// Lowers a statement. Gives the communication that the next one could swap places with.
    fn movable_statement(
        &mut self,
        stmt: &mut Stmt,
        position: Position,
        previous: Option<Site>,
    ) -> Option<Site> {
        let (first_site, first_mention) = (self.program.sites.len(), self.program.mentions.len());
        let effects = self.body.effects;
        let is_offer =
            matches!(stmt, Stmt::Expr(Expr::Match(matching), _) if self.is_offer(&matching.expr));
        let is_bare = matches!(stmt, Stmt::Expr(expr, Some(_)) if self.peer_method(expr).is_some());
        let declares = matches!(stmt, Stmt::Local(_));
        if !self.has_effect(|this| this.statement(stmt, position)) {
            return previous;
        }
        let mentions = first_mention..self.program.mentions.len();
        let sites = self.program.sites.iter_mut().enumerate().skip(first_site);
        let mut sites = sites.filter(|(_, site)| !matches!(site.kind, SiteKind::Copy));
        let (index, first) = sites.next()?;
        let is_alone = self.body.effects == effects + 1 && sites.next().is_none();
        match &mut first.kind {
            SiteKind::Communication(communication)
                if (is_alone || is_offer)
                    && !matches!(communication.operation, Operation::Bind(_)) =>
            {
                communication.movable = Some(Movable { previous, mentions, declares, is_bare });
                (!is_offer).then_some(Site::new(index))
            }
            _ => None,
        }
    }

    fn statement(&mut self, stmt: &mut Stmt, position: Position) {
        match stmt {
            Stmt::Local(local) => self.under(local.attrs.clone(), |this| this.local(local)),
            Stmt::Item(_) => self.item(stmt),
            Stmt::Expr(expr, None) => self.expr(expr, position),
            Stmt::Expr(expr, Some(_)) => {
                let is_tail = position.is_tail && self.body.returns_unit;
                self.expr(expr, Position { is_tail, into: None });
            }
            Stmt::Macro(call) if self.race_in(&call.mac).is_some() => {
                let (attrs, mac) = (call.attrs.clone(), call.mac.clone());
                *stmt = Stmt::Expr(Expr::Macro(syn::ExprMacro { attrs, mac }), call.semi_token);
                self.statement(stmt, position);
            }
            Stmt::Macro(call) => {
                let attrs = std::mem::take(&mut call.attrs);
                let mut expr = Expr::Macro(syn::ExprMacro { attrs, mac: call.mac.clone() });
                self.visit_expr_mut(&mut expr);
                match expr {
                    Expr::Macro(expr) => (call.attrs, call.mac) = (expr.attrs, expr.mac),
                    guarded => *stmt = Stmt::Expr(guarded, call.semi_token),
                }
            }
        }
    }

    fn local(&mut self, local: &mut Local) {
        if self.get_member(local) {
            return;
        }
        self.match_only_label(local);
        let Some(init) = &mut local.init else {
            return self.bind_pattern(&mut local.pat, &Shape::unknown());
        };
        if let Some((_, otherwise)) = &mut init.diverge {
            return self.let_else(&mut local.pat, &mut init.expr, otherwise);
        }
        let is_receive = self.receives(bare(&init.expr));
        let is_unique_borrow =
            matches!(bare(&init.expr), Expr::Reference(borrow) if borrow.mutability.is_some());
        let mut value = self.lower_value(&mut init.expr);
        self.match_against(&init.expr, &local.pat);
        // A `let` that `#[cfg]` removes leaves an earlier variable of its name in sight.
        let is_doubtful = attributes::conditional(&local.attrs).is_some();
        if is_doubtful {
            value = Shape::unknown();
        }
        let first_own = self.program.template.variables.len();
        self.bind_pattern(&mut local.pat, &value);
        for variable in &mut self.program.template.variables[first_own..] {
            variable.has_escaped |= is_unique_borrow || is_doubtful;
        }
        if let (true, Pat::Type(typed)) = (is_receive, &local.pat) {
            self.annotate_receive(bare(&init.expr), &typed.ty);
        }
    }

    fn let_else(&mut self, pattern: &mut Pat, value: &mut Expr, otherwise: &mut Expr) {
        let (then, mismatch) = (self.blank(), self.blank());
        // rustc sees to it that the `else` of a `let` does not come back.
        let lower_else = |this: &mut Self, otherwise: &mut Expr| {
            this.body.cursor = mismatch;
            this.visit_expr_mut(otherwise);
            this.emit(Instruction::Fail, then);
        };
        if self.is_next(value) {
            let lower_else = |this: &mut Self| lower_else(this, otherwise);
            return self.next_test(pattern, value, [then, mismatch], lower_else);
        } else if self.is_offer(value) {
            let payload = self.offer_test(pattern, value, [then, mismatch]);
            lower_else(self, otherwise);
            return self.bind_payload(pattern, payload);
        }
        let site = self.pattern_site(pattern, &text::brief(value));
        let is_receive = self.receives(bare(value));
        let shape = self.lower_value(value);
        self.match_against(value, pattern);
        self.unless_local(|this| {
            this.noting_failures(|this| {
                let test = this.pattern_test(&shape, pattern).extended();
                this.emit(Instruction::Branch { site, test, then, otherwise: mismatch }, mismatch);
                lower_else(this, otherwise);
            })
        });
        self.bind_matched(pattern, &shape);
        if let (true, Pat::Type(typed)) = (is_receive, &*pattern) {
            self.annotate_receive(bare(value), &typed.ty);
        }
    }
}
