//! `send_all`, `send_stream` and `recv_all`, as the `More`/`Done` loops that they stand for.

use chorex_core::Site;
use chorex_core::template::{Formula, Instruction};
use quote::quote_spanned;
use syn::visit_mut::VisitMut;
use syn::{Block, Expr, ExprLoop, ExprMethodCall, Stmt, parse_quote};

use super::calls::{Method, ParsedCall};
use super::loops::guard_body;
use super::program::{Hole, Operation, SiteKind};
use super::{Lowerer, Position};
use crate::tokens::expressions::{bare, take};
use crate::tokens::{Extent, name_of, names, text, well_known};

/// What the items of a `send_all` need of the temporaries in their expression.
#[derive(PartialEq)]
enum Temporaries {
    /// They are dropped before the first item is sent.
    Unneeded,
    /// The items may borrow from them, as in `text.to_uppercase().chars()`, so they last as in a
    /// `for`.
    MayBeBorrowed,
    /// The same, and one is the guard of a lock.
    Locked,
}

fn temporaries(items: &Expr) -> Temporaries {
    let (mut source, mut is_mapped) = (bare(items), false);
    while let Expr::MethodCall(call) = source
        && well_known::is_iterator_adaptor(&name_of(&call.method))
    {
        is_mapped |= !call.args.is_empty() || call.method == "copied" || call.method == "cloned";
        source = bare(&call.receiver);
    }
    let method =
        if let Expr::MethodCall(call) = source { name_of(&call.method) } else { String::new() };
    let is_copy =
        ["clone", "to_owned", "to_vec", "collect", "split_off"].contains(&method.as_str());
    match source {
        Expr::Range(_) => Temporaries::Unneeded,
        // Messages borrow nothing, so a collection of them does not either.
        Expr::Array(_) if !is_mapped => Temporaries::Unneeded,
        _ if is_copy && !is_mapped => Temporaries::Unneeded,
        _ if !locks(source) => Temporaries::MayBeBorrowed,
        Expr::Reference(_) => Temporaries::Locked,
        _ if well_known::is_borrowing_method(&method) => Temporaries::Locked,
        _ => Temporaries::Unneeded,
    }
}

/// Whether `expr` calls `.lock()` or its like.
fn locks(expr: &Expr) -> bool {
    struct Finder(bool);
    impl VisitMut for Finder {
        fn visit_expr_method_call_mut(&mut self, call: &mut ExprMethodCall) {
            self.0 |= call.args.is_empty() && well_known::is_locking_method(&name_of(&call.method));
            syn::visit_mut::visit_expr_method_call_mut(self, call);
        }
    }
    let mut finder = Finder(false);
    finder.visit_expr_mut(&mut expr.clone());
    finder.0
}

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
        let temporaries = temporaries(&items);
        self.visit_expr_mut(&mut items);

        let site = self.site(extent, text, SiteKind::Round(None));
        let (head, then, otherwise) = (self.loop_head(), self.blank(), self.blank());
        self.emit(Instruction::Branch { site, test: Formula::unknown(), then, otherwise }, then);
        let more = self.stream_step(&call, Operation::Select, Some(parse_quote!(More)));
        let send = self.stream_step(&call, Operation::Send, Some(parse_quote!(#item)));
        let sent = Site::new(self.program.sites.len() - 1);
        let is_closed = self.program.add_hole(Hole::IsClosed(sent));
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
            _ if temporaries == Temporaries::Unneeded => {
                quote_spanned!(span=> let #source = #items; for #item in #source)
            }
            _ if temporaries == Temporaries::Locked => {
                let warning = self.program.add_hole(Hole::LockedStream(extent.first));
                quote_spanned!(span=> #warning; for #item in #items)
            }
            _ => quote_spanned!(span=> for #item in #items),
        };
        *expr =
            parse_quote!(#(#attrs)* ({ #rounds { #more; #send; if #is_closed { break } } #done; }));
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
        self.within(&mut repeat.label, true, (exit, Some(head)), None, |this| {
            let parsed = this.stream_part(&call, Operation::Offer);
            let arms = parse_quote!(match () {
                More => {}
                Done => break,
            });
            let offer = this.offer_with(parsed.map(Into::into), arms, Position::default());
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
            this.block(&mut repeat.body, Position::default());
        });
        self.emit(Instruction::Goto(head), exit);

        guard_body(&mut repeat.body, self.body.targets.len());
        stmts.append(&mut repeat.body.stmts);
        // As a statement, the body drops its temporaries before the item, in every edition.
        if let Some(Stmt::Expr(_, semicolon)) = stmts.last_mut() {
            *semicolon = Some(Default::default());
        }
        let body = Block { brace_token: Default::default(), stmts };
        let (attrs, label) = (repeat.attrs, repeat.label);
        *expr = Expr::Loop(ExprLoop { attrs, label, loop_token: Default::default(), body });
    }
}
