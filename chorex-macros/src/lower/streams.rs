//! `send_all`, `send_stream` and `recv_all`, as the `More`/`Done` loops that they stand for.

use quote::{quote, quote_spanned};
use syn::{Expr, ExprMethodCall, Stmt, parse_quote};

use super::communication::{Method, call_like};
use super::{Lowerer, bare, take};
use crate::names;
use crate::program::{Hole, SiteKind};

impl Lowerer<'_> {
    /// Reports a wrong form once, rather than for each operation of the loop.
    fn well_formed(&mut self, call: &ExprMethodCall) -> bool {
        self.read_call(call).map_err(|error| self.errors.push(error)).is_ok()
    }

    pub(super) fn send_all(&mut self, expr: &mut Expr, method: Method) {
        let Expr::MethodCall(call) = take(expr) else { return };
        if !self.well_formed(&call) {
            *expr = self.program.add_hole(Hole::Poison);
            return;
        }
        let items = &call.args[0];
        let at_items = crate::errors::Extent::of(items).first;
        let mut item = names::local("item");
        item.set_span(item.span().located_at(at_items));
        let more = call_like(&call, "select", false, quote!(More));
        let send = call_like(&call, "send", true, quote!(#item));
        let done = call_like(&call, "select", false, quote!(Done));
        let (attrs, stream) = (&call.attrs, names::local("stream"));
        let rounds = match method {
            Method::SendStream => quote_spanned! {names::near(at_items)=>
                let #stream = #items;
                let mut #stream = ::core::pin::pin!(#stream);
                while let ::core::option::Option::Some(#item) = __chorex::next(#stream.as_mut()).await
            },
            _ => {
                quote_spanned!(names::near(at_items)=> for #item in __chorex::unknown_length(#items))
            }
        };
        *expr = parse_quote!(#(#attrs)* { #rounds { #more; #send; } #done; });
        let (text, first_site) = (crate::text::brief(items), self.program.sites.len());
        self.expr(expr, false);
        // Reports speak of the user's items, not of the loop above.
        for site in &mut self.program.sites[first_site..] {
            match &mut site.kind {
                SiteKind::Talk(talk) if talk.is_stream => talk.value_text = "item".to_owned(),
                SiteKind::Round | SiteKind::Pattern if site.text.contains("__item") => {
                    (site.kind, site.text) = (SiteKind::Round, format!("item in {text}"));
                }
                _ => {}
            }
        }
    }

    /// Rewrites `for item in p.recv_all()` as a `loop`. Tells whether `expr` was that.
    pub(super) fn expand_recv_all(&mut self, expr: &mut Expr) -> bool {
        let Expr::ForLoop(repeat) = expr else { return false };
        let (Some(Method::RecvAll), Expr::MethodCall(call)) =
            (self.peer_method(&repeat.expr), bare(&repeat.expr))
        else {
            return false;
        };
        if !self.well_formed(call) {
            *expr = self.program.add_hole(Hole::Poison);
            return true;
        }
        let (offer, receive) =
            (call_like(call, "offer", false, quote!()), call_like(call, "recv", true, quote!()));
        let (attrs, label, pattern) = (&repeat.attrs, &repeat.label, &repeat.pat);
        // As in any `for`, the item lasts for its round even if the pattern does not take it.
        let item = names::local("item");
        let mut expanded: syn::ExprLoop = parse_quote! {
            #(#attrs)* #label loop {
                match #offer { More => {} Done => break }
                #[allow(unused_mut)]
                let mut #item = #receive;
                let #pattern = #item;
            }
        };
        let brace_token = syn::token::Brace(names::near(repeat.body.brace_token.span.join()));
        let block = syn::Block { stmts: std::mem::take(&mut repeat.body.stmts), brace_token };
        let body = syn::ExprBlock { attrs: Vec::new(), label: None, block };
        expanded.body.stmts.push(Stmt::Expr(Expr::Block(body), None));
        *expr = Expr::Loop(expanded);
        true
    }
}
