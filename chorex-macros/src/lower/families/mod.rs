//! The members of a family, one at a time: `get`, `iter` and `as_ready` here, and `next` in its own
//! file. Each binds a name, which is then a peer like any other.

mod facts;
mod next;
mod unnamed;

use chorex_core::Site;
use chorex_core::template::{HolderId, Instruction, Order};
use quote::quote_spanned;
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprForLoop, ExprWhile, Ident, Local, Pat, parse_quote};

use super::calls::{Method, ParsedCall, receiver_root};
use super::loops::guard_body;
use super::program::{Binder, Hole, Patience};
use super::scope::Binding;
use super::{Lowerer, Peer, Position};
use crate::tokens::expressions::{bare, bare_mut, take};
use crate::tokens::patterns::{always_matches, variables};
use crate::tokens::{Extent, names, text};

/// A call that binds a member, once it has a site.
struct Bound {
    site: Site,
    holder: HolderId,
    member: Peer,
}

/// The name that `pattern` gives a member, or `None` for `_`. It is an error if it does more.
fn member_name(pattern: &Pat) -> syn::Result<Option<&Ident>> {
    match pattern {
        Pat::Wild(_) => Ok(None),
        Pat::Ident(name)
            if always_matches(pattern) && name.by_ref.is_none() && name.mutability.is_none() =>
        {
            Ok(Some(&name.ident))
        }
        _ => Err(syn::Error::new_spanned(
            pattern,
            "a member is not a value, so it takes just a name\nhelp: write `member` here; \
             `member.index()` is its number",
        )),
    }
}

impl Lowerer<'_> {
    /// Gives the call its site and a holder.
    fn binder_site(&mut self, ParsedCall { communication, extent, text, .. }: ParsedCall) -> Bound {
        let (family, holders) =
            (communication.peers.definition, &mut self.program.template.holders);
        let holder = HolderId::new(holders.len());
        holders.push(family);
        let member = Peer {
            index: family,
            replicas: None,
            may_fail: self.may_fail(family),
            holder: Some(holder),
        };
        Bound { site: self.communication_site(communication, extent, text), holder, member }
    }

    pub(super) fn may_fail(&self, definition: usize) -> bool {
        self.peers.values().any(|peer| peer.index == definition && peer.may_fail)
    }

    fn binder_hole(&mut self, site: Site, index: Option<Expr>, patience: Patience) -> Expr {
        let (attrs, value) = (Vec::new(), index.map(Box::new));
        let hole = Hole::Communication { site, attrs, member: None, value, into: None, patience };
        self.program.add_hole(hole)
    }

    fn bind_member(&mut self, pattern: &mut Pat, member: Peer) {
        match member_name(pattern) {
            Ok(Some(name)) => self.bind(name, Binding::Member(member, self.body.procedure)),
            Ok(None) => {}
            Err(error) => {
                self.errors.push(error);
                for name in variables(pattern) {
                    self.bind(&name, Binding::Member(member, self.body.procedure));
                }
            }
        }
    }

    /// Refuses a call that is not in one of the forms that give its member a name.
    pub(super) fn refuse_unbound(&mut self, expr: &mut Expr, binder: Binder) {
        let Expr::MethodCall(call) = bare(expr) else { return };
        let (family, verb) = (text::full(receiver_root(call)), call.method.clone());
        if self.open(expr).is_none() {
            return;
        }
        let form = match binder {
            Binder::Next => format!(
                "`while let Some(member) = {family}.next()`, or the like with `if let`, `let .. \
                 else`, `match` or an arm of a `select!`"
            ),
            Binder::Visit(_) => {
                format!("`for member in {family}.{verb}()`; `member.index()` is its number")
            }
            Binder::Get => format!("`let member = {family}.get(..);`"),
        };
        let message = format!(
            "a member is not a value, so what `{verb}` gives needs a name at once\nhelp: write \
             {form}"
        );
        self.refuse(expr, message);
    }

    /// Lowers `let member = family.get(i)`. Tells whether `local` is that.
    pub(super) fn get_member(&mut self, local: &mut Local) -> bool {
        let Some(init) = local.init.as_mut().filter(|init| {
            init.diverge.is_none()
                && self.peer_method(&init.expr) == Some(Method::Bind(Binder::Get))
        }) else {
            return false;
        };
        let (Some(parsed), Expr::MethodCall(call)) =
            (self.open(&mut init.expr), bare_mut(&mut init.expr))
        else {
            self.visit_pat_mut(&mut local.pat);
            return true;
        };
        let mut index = call.args.pop();
        index.iter_mut().for_each(|index| self.visit_expr_mut(index));
        let (Bound { site, holder, member }, next) = (self.binder_site(parsed), self.blank());
        self.emit(Instruction::Pick { site, holder, next }, next);
        *init.expr = self.binder_hole(site, index, Patience::Endless);
        self.bind_member(&mut local.pat, member);
        true
    }

    /// Lowers `for member in family.iter()`, or `as_ready()`, as a `while let`.
    pub(super) fn visit_members(&mut self, expr: &mut Expr, order: Order) {
        let Expr::ForLoop(ExprForLoop {
            attrs, mut label, mut pat, expr: mut call, mut body, ..
        }) = take(expr)
        else {
            return;
        };
        let Some(parsed) = self.open(&mut call) else {
            *expr = *call;
            return;
        };
        let span = names::near(Extent::of(&pat).first);
        let Bound { site, holder, member } = self.binder_site(parsed);
        let (start, inside, exit) = (self.blank(), self.blank(), self.blank());
        self.emit(Instruction::Tour { site, holder, next: start }, start);
        let head = self.loop_head();
        self.emit(Instruction::Visit { site, holder, order, body: inside, exit }, inside);
        self.within(&mut label, true, (exit, Some(head)), None, |this| {
            this.bind_member(&mut pat, member);
            this.block(&mut body, Position::default());
        });
        self.emit(Instruction::Goto(head), exit);
        guard_body(&mut body, self.body.targets.len());

        let visit = self.binder_hole(site, None, Patience::Endless);
        let some = quote_spanned!(span=> ::core::option::Option::Some);
        let cond = Box::new(parse_quote!(let #some(#pat) = #visit));
        let rounds =
            ExprWhile { attrs: Vec::new(), label, while_token: Default::default(), cond, body };
        let (tour, begin) = (names::tour(site), self.program.add_hole(Hole::Tour(site)));
        let mut block: syn::ExprBlock = parse_quote!(#(#attrs)* { let mut #tour = #begin; });
        block.block.stmts.push(syn::Stmt::Expr(Expr::While(rounds), None));
        *expr = Expr::Block(block);
    }
}
