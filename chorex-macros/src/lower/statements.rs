//! Function bodies, blocks and statements.

use chorex_core::Site;
use chorex_core::template::{Instruction, InstructionId};
use syn::visit_mut::VisitMut;
use syn::{Block, Expr, ExprReturn, ItemFn, ReturnType, Stmt, Type};

use super::program::{Movable, SiteKind};
use super::scope::Binding;
use super::{Body, Lowerer};
use crate::tokens::name_of;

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
        self.scoped(|this| {
            for parameter in function.sig.generics.const_params() {
                this.scope.bind(name_of(&parameter.ident), Binding::Unknown);
            }
            this.visit_signature_mut(&mut function.sig);
            this.block(&mut function.block, true);
        });
        let end =
            self.site(function.block.brace_token.span.close().into(), String::new(), SiteKind::End);
        self.leave(Instruction::Return(end));
        self.body = outer;
        end
    }

    pub(super) fn block(&mut self, block: &mut Block, is_tail: bool) {
        self.scoped(|this| {
            this.declare_items(block);
            let last = block.stmts.iter().rposition(|stmt| !matches!(stmt, Stmt::Item(_)));
            let mut previous = None;
            for index in 0..block.stmts.len() {
                let ends_function = (is_tail && Some(index) == last)
                    || block.stmts.get(index + 1).is_some_and(is_bare_return);
                previous = this.movable_statement(&mut block.stmts[index], ends_function, previous);
            }
        });
    }

    /// Lowers a statement. Gives the communication that the next one could swap places with.
    fn movable_statement(
        &mut self,
        stmt: &mut Stmt,
        is_tail: bool,
        previous: Option<Site>,
    ) -> Option<Site> {
        let (first_site, first_mention) = (self.program.sites.len(), self.program.mentions.len());
        let effects = self.body.effects;
        let is_offer =
            matches!(stmt, Stmt::Expr(Expr::Match(matching), _) if self.is_offer(&matching.expr));
        let is_bare = matches!(stmt, Stmt::Expr(expr, Some(_)) if self.peer_method(expr).is_some());
        let declares = matches!(stmt, Stmt::Local(_));
        if !self.has_effect(|this| this.statement(stmt, is_tail)) {
            return previous;
        }
        let mentions = first_mention..self.program.mentions.len();
        let is_alone =
            self.body.effects == effects + 1 && self.program.sites.len() == first_site + 1;
        match self.program.sites.get_mut(first_site).map(|site| &mut site.kind) {
            Some(SiteKind::Communication(communication)) if is_alone || is_offer => {
                communication.movable = Some(Movable { previous, mentions, declares, is_bare });
                (!is_offer).then_some(Site::new(first_site))
            }
            _ => None,
        }
    }

    fn statement(&mut self, stmt: &mut Stmt, is_tail: bool) {
        match stmt {
            Stmt::Local(local) => self.under(local.attrs.clone(), |this| this.local(local)),
            Stmt::Item(_) => self.item(stmt),
            Stmt::Expr(expr, semicolon) => {
                self.expr(expr, is_tail && (semicolon.is_none() || self.body.returns_unit));
            }
            Stmt::Macro(call) => {
                let attrs = std::mem::take(&mut call.attrs);
                let mut expr = Expr::Macro(syn::ExprMacro { attrs, mac: call.mac.clone() });
                self.expr(&mut expr, false);
                match expr {
                    Expr::Macro(expr) => (call.attrs, call.mac) = (expr.attrs, expr.mac),
                    guarded => *stmt = Stmt::Expr(guarded, call.semi_token),
                }
            }
        }
    }
}
