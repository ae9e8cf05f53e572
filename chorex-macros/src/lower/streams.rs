//! `send_all`, `send_stream` and `recv_all`, as the `More`/`Done` loops that they stand for.

use chorex_core::template::Instruction;
use quote::quote_spanned;
use syn::visit_mut::VisitMut;
use syn::{Block, Expr, ExprBlock, ExprLoop, ExprMethodCall, Stmt, parse_quote};

use super::Lowerer;
use super::communication::{Method, ParsedCall};
use super::loops::guard_body;
use super::program::{Hole, Operation, SiteKind};
use crate::tokens::expressions::{bare, take};
use crate::tokens::{Extent, names, text};

impl Lowerer<'_> {
    /// Reports a wrong form once, rather than for each operation of the loop.
    fn is_well_formed(&mut self, call: &ExprMethodCall) -> bool {
        self.read_call(call).map_err(|error| self.errors.push(error)).is_ok()
    }

    /// One operation of the loop that the well-formed stream `call` stands for.
    fn stream_part(&mut self, call: &ExprMethodCall, operation: Operation) -> Option<ParsedCall> {
        let mut parsed = self.read_call(call).ok()?;
        let part = &mut parsed.communication;
        (part.operation, part.is_stream, part.value_text) = (operation, true, "item".to_owned());
        if !part.carries_value() {
            part.annotation = None;
        }
        let (verb, arguments) =
            if operation.is_outgoing() { ("send_all", "..") } else { ("recv_all", "") };
        part.method_text = format!("{}.{verb}", text::full(&call.receiver));
        parsed.text = format!("{}({arguments})", part.method_text);
        Some(self.with_member(parsed, &call.receiver))
    }

    /// Lowers one operation of a stream other than its offer, and gives its marker.
    fn stream_step(
        &mut self,
        call: &ExprMethodCall,
        operation: Operation,
        value: Option<Expr>,
    ) -> Expr {
        match self.stream_part(call, operation) {
            Some(parsed) => self.communicate(parsed, Vec::new(), value),
            None => self.program.add_hole(Hole::Refused),
        }
    }

    pub(super) fn send_all(&mut self, expr: &mut Expr, method: Method) {
        let Expr::MethodCall(call) = take(expr) else { return };
        if !self.is_well_formed(&call) {
            *expr = self.program.add_hole(Hole::Refused);
            return;
        }
        let mut items = call.args[0].clone();
        let (extent, text) = (Extent::of(&items), format!("item in {}", text::brief(&items)));
        let span = names::near(extent.first);
        let (mut item, source) = (names::local("item"), names::local("items"));
        item.set_span(item.span().located_at(extent.first));
        self.visit_expr_mut(&mut items);

        let site = self.site(extent, text, SiteKind::Round);
        let (head, then, otherwise) = (self.loop_head(), self.blank(), self.blank());
        self.emit(Instruction::Branch { site, test: None, then, otherwise }, then);
        let more = self.stream_step(&call, Operation::Select, Some(parse_quote!(More)));
        let send = self.stream_step(&call, Operation::Send, Some(parse_quote!(#item)));
        self.emit(Instruction::Goto(head), otherwise);
        let done = self.stream_step(&call, Operation::Select, Some(parse_quote!(Done)));

        let (attrs, items) = (&call.attrs, self.program.add_hole(Hole::Lowered(Box::new(items))));
        let rounds = match method {
            Method::SendStream => quote_spanned! {span=>
                let #source = #items;
                let mut #source = ::core::pin::pin!(#source);
                while let ::core::option::Option::Some(#item) =
                    __chorex::next(#source.as_mut()).await
            },
            _ => quote_spanned!(span=> for #item in #items),
        };
        *expr = parse_quote!(#(#attrs)* { #rounds { #more; #send; } #done; });
    }

    /// Lowers `for item in p.recv_all() { .. }` as a `loop`.
    pub(super) fn recv_all(&mut self, expr: &mut Expr) {
        let Expr::ForLoop(mut repeat) = take(expr) else { return };
        let Expr::MethodCall(call) = bare(&repeat.expr).clone() else { return };
        if !self.is_well_formed(&call) {
            *expr = self.program.add_hole(Hole::Refused);
            return;
        }
        let (head, exit, mut stmts) = (self.loop_head(), self.blank(), Vec::new());
        self.within(&mut repeat.label, true, (exit, Some(head)), |this| {
            let parsed = this.stream_part(&call, Operation::Offer);
            let arms = parse_quote!(match () {
                More => {}
                Done => break,
            });
            let offer = this.offer_with(parsed, arms, false);
            let receive = this.stream_step(&call, Operation::Receive, None);
            this.visit_pat_mut(&mut repeat.pat);
            // As in any `for`, the item lasts for its round even if the pattern does not take it.
            let (item, pattern) = (names::local("item"), &repeat.pat);
            stmts = parse_quote! {
                #offer;
                #[allow(unused_mut)]
                let mut #item = #receive;
                let #pattern = #item;
            };
            this.block(&mut repeat.body, false);
        });
        self.emit(Instruction::Goto(head), exit);

        let brace_token = syn::token::Brace(names::near(repeat.body.brace_token.span.join()));
        let block = Block { stmts: repeat.body.stmts, brace_token };
        stmts.push(Stmt::Expr(
            Expr::Block(ExprBlock { attrs: Vec::new(), label: None, block }),
            None,
        ));
        let mut body = Block { brace_token: Default::default(), stmts };
        guard_body(&mut body, self.body.targets.len());
        let (attrs, label) = (repeat.attrs, repeat.label);
        *expr = Expr::Loop(ExprLoop { attrs, label, loop_token: Default::default(), body });
    }
}
