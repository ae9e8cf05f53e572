//! Works out whom a call on a process is addressed to, and refuses a method that does not fit.

use chorex_core::template::{Audience, Formula, Replicas, Type, Width};
use syn::{Expr, ExprMethodCall};

use super::calls::{Method, receiver_root};
use super::scope::Binding;
use super::{Lowerer, Peer};
use crate::tokens::expressions::{bare, plain_ident};
use crate::tokens::text;

fn is_for_whole_family(method: Method) -> bool {
    matches!(method, Method::Broadcast | Method::Scatter | Method::Gather | Method::Bind(_))
}

/// Why `method` cannot be called on the family `name` as a whole.
fn needs_member(name: &str, size: Replicas, call: &ExprMethodCall, method: Method) -> String {
    let verb = &call.method;
    let arguments = if call.args.is_empty() { "" } else { ".." };
    let (one, each) = match size.most() {
        Some(_) => (format!("{name}[i]"), format!("for i in 0..{name}.len()")),
        None => ("member".to_owned(), format!("for member in {name}.iter()")),
    };
    match method {
        Method::SendAll | Method::SendStream | Method::RecvAll => format!(
            "`{name}` is a family, and a stream is between two processes\nhelp: write \
             `{one}.{verb}(..)` inside `{each}`"
        ),
        Method::Recv | Method::Offer => format!(
            "`{name}` is a family: say which member\nhelp: write `{one}.{verb}()` inside \
             `{each}`; `{name}.next()` gives whichever member has a message, and `gather` hears \
             from all"
        ),
        Method::Send => format!(
            "`{name}` is a family: say which member\nhelp: write `{one}.{verb}(..)` inside \
             `{each}`, or use `broadcast` or `scatter` for all of them"
        ),
        _ => format!(
            "`{name}` is a family: say which member\nhelp: write `{one}.{verb}({arguments})` \
             inside `{each}`"
        ),
    }
}

impl Lowerer<'_> {
    pub(super) fn audience(
        &mut self,
        call: &ExprMethodCall,
        peer: Peer,
        method: Method,
    ) -> syn::Result<Audience> {
        let refuse = |message: String| Err(syn::Error::new_spanned(call, message));
        let (name, verb) = (text::full(receiver_root(call)), &call.method);
        let index = match bare(&call.receiver) {
            Expr::Index(indexed) => Some(&indexed.index),
            _ => None,
        };
        let is_one = index.is_none() && !is_for_whole_family(method);
        let Some(size) = peer.replicas else {
            return match peer.holder {
                Some(_) if self.is_held_by_caller(call) => refuse(format!(
                    "a procedure cannot talk to `{name}`, which its caller holds\nhelp: write \
                     this code where `{name}` is bound, or bind the member inside the procedure"
                )),
                Some(holder) if is_one => Ok(Audience::Held(holder)),
                Some(_) => refuse(format!(
                    "`{name}` is one member, not a family\nhelp: use `{name}.send(..)` and \
                     `{name}.recv()`"
                )),
                None if peer.index == self.definition => refuse(format!(
                    "`{name}` cannot communicate with itself\nhelp: name another process, or keep \
                     the value in a variable"
                )),
                None if is_one => Ok(Audience::Only),
                None => refuse(format!(
                    "`{name}` is a single process, not a family\nhelp: use `{name}.send(..)` and \
                     `{name}.recv()`, or give it `#[replicas(N)]`"
                )),
            };
        };
        match (index, method) {
            (Some(_), _) if is_for_whole_family(method) => {
                refuse(format!("`{verb}` is for the whole family: write `{name}.{verb}(..)`"))
            }
            (Some(_), _) if size.most().is_none() => refuse(format!(
                "`{name}` may have any size, so the check cannot follow the index of a \
                 member\nhelp: bind one with `for member in {name}.iter()` or `let member = \
                 {name}.get(i)`, or give `{name}` a bounded range such as `#[replicas(1..=16)]`"
            )),
            (Some(index), _) => self.member_index(&name, index).map(Audience::Member),
            (None, Method::Scatter) if size == Replicas::Open => refuse(format!(
                "the members of `{name}` come and go, so no list has a value for each\nhelp: send \
                 to each in `for member in {name}.iter()`"
            )),
            (None, Method::Scatter) => Ok(Audience::Scattered),
            (None, Method::Select | Method::Close) => Ok(Audience::All),
            (None, _) if is_for_whole_family(method) => Ok(Audience::All),
            (None, _) => refuse(needs_member(&name, size, call, method)),
        }
    }

    fn is_held_by_caller(&self, call: &ExprMethodCall) -> bool {
        let binding = plain_ident(receiver_root(call)).and_then(|name| self.scope.get(name));
        matches!(binding, Some(Binding::Member(_, owner)) if *owner != self.body.procedure)
    }

    fn member_index(&mut self, family: &str, index: &Expr) -> syn::Result<Formula> {
        if let Some(formula) = self.fixed(index) {
            return Ok(formula.inferred(Type::Integer(Some(Width::USIZE))));
        }
        let unknown = self.unknown_number(index);
        let help = unknown.help().unwrap_or_else(|| {
            format!(
                "build it from literals, `{family}.len()`, a member's own `.index()`, and \
                 variables of loops such as `for i in 0..{family}.len()`; to choose at run time, \
                 write `let member = {family}.get(..)`"
            )
        });
        let message = format!(
            "{}, and the index of a member must be known\nhelp: {help}",
            unknown.explanation()
        );
        Err(syn::Error::new_spanned(index, message))
    }
}
