//! Finds out whether some code communicates, before it is lowered.

use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Macro};

use super::Lowerer;
use super::communication::Method;
use super::scope::Binding;

pub struct Scan<'a, 'b> {
    lowerer: &'a Lowerer<'b>,
    pub communicates: bool,
    /// The functions that it calls as `name(..).await`.
    pub awaited: Vec<String>,
}

impl<'b> Lowerer<'b> {
    pub(super) fn scan(&self, visit: impl FnOnce(&mut Scan<'_, 'b>)) -> Scan<'_, 'b> {
        let mut scan = Scan { lowerer: self, communicates: false, awaited: Vec::new() };
        visit(&mut scan);
        scan
    }

    pub(super) fn communicates(&self, visit: impl FnOnce(&mut Scan<'_, 'b>)) -> bool {
        self.scan(visit).communicates
    }
}

impl VisitMut for Scan<'_, '_> {
    fn visit_macro_mut(&mut self, call: &mut Macro) {
        let args = super::formatting::arguments(call).into_iter().flat_map(|(args, _)| args);
        args.for_each(|mut arg| self.visit_expr_mut(&mut arg));
    }

    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        if self.communicates {
            return;
        }
        if let Expr::MethodCall(call) = expr {
            self.communicates = Method::named(&call.method.to_string()).is_some()
                && self.lowerer.addressee(call).is_some();
        } else if let Some(name) = super::procedures::awaited_name(expr) {
            self.communicates =
                matches!(self.lowerer.scope.get(&name), Some(Binding::Procedure(_)));
            self.awaited.push(name);
        }
        visit_mut::visit_expr_mut(self, expr);
    }
}
