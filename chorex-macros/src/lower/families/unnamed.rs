//! `family.get(i).send(x)`, which is short for a block that names the member and then sends.

use quote::format_ident;
use syn::{Block, Expr, ExprBlock, ExprMethodCall, Local, Stmt, parse_quote};

use crate::lower::Lowerer;
use crate::lower::calls::Method;
use crate::lower::program::Binder;
use crate::tokens::expressions::{bare, bare_mut, take};
use crate::tokens::{Extent, text};

impl Lowerer<'_> {
    /// The other methods need a name, since the check cannot tell that two `get`s give one member.
    fn sends_to_unnamed(&self, call: &ExprMethodCall) -> bool {
        use Method::*;
        matches!(Method::of(call), Some(Send | Select | SendAll | SendStream | TrySend | TrySelect))
            && self.peer_method(&call.receiver) == Some(Bind(Binder::Get))
    }

    /// Writes out the block, if `expr` sends to what `get` gives.
    pub(in crate::lower) fn name_member(&mut self, expr: &mut Expr) {
        let Expr::MethodCall(call) = expr else { return };
        if !self.sends_to_unnamed(call) {
            return;
        }
        let span = Extent::of(&call.receiver).first;
        let name = format_ident!("__unnamed{}", self.unnamed_members.len(), span = span);
        let get = take(bare_mut(&mut call.receiver));
        *call.receiver = parse_quote!(#name);
        self.unnamed_members.insert(name.to_string(), text::full(&get));
        let attrs = std::mem::take(&mut call.attrs);
        let mut block: Block = parse_quote!({ let #name = (); });
        if let Stmt::Local(Local { init: Some(init), .. }) = &mut block.stmts[0] {
            *init.expr = get;
        }
        block.stmts.push(Stmt::Expr(take(expr), None));
        *expr = Expr::Block(ExprBlock { attrs, label: None, block });
    }

    /// The receiver of `call`, as the user wrote it.
    pub(in crate::lower) fn receiver_text(&self, call: &ExprMethodCall) -> String {
        let text = text::full(&call.receiver);
        self.unnamed_members.get(&text).cloned().unwrap_or(text)
    }

    /// Refuses such a send as the future of a race, whose member must be known before it starts.
    /// Tells whether it did.
    pub(in crate::lower) fn refuse_unnamed_in_race(&mut self, future: &Expr) -> bool {
        let Expr::MethodCall(call) = bare(future) else { return false };
        let is_unnamed = self.sends_to_unnamed(call);
        if is_unnamed {
            let message = format!(
                "a race needs a name for the member that it waits for\nhelp: write `let member = \
                 {};` before it",
                text::full(&call.receiver)
            );
            self.errors.on(&call.receiver, message);
        }
        is_unnamed
    }
}
