//! Communications and selections: each becomes a piece of `network!` code at each of its ends.

use chorex_core::ProcessId;
use chorex_core::projection::structured::Statement as Global;
use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{Expr, Ident, Type};

use super::resolve::Resolver;
use super::syntax::{Interaction, PlacedExpr, PlacedPattern, Spread};
use crate::tokens::{Extent, names, text};

/// The two halves of interactions. In a multicom, all the sends come first.
#[derive(Default)]
pub struct Halves {
    pub sends: Vec<Global>,
    pub receives: Vec<Global>,
}

impl Resolver<'_> {
    pub(super) fn interactions(&mut self, interactions: &[Interaction], out: &mut Vec<Global>) {
        let (mut halves, mut heard, mut bound) = (Halves::default(), Vec::new(), Vec::new());
        for interaction in interactions {
            let hearers: Vec<&Ident> = match interaction {
                Interaction::Value { receivers, .. } => {
                    receivers.iter().map(|receiver| &receiver.process).collect()
                }
                Interaction::Selection { to, .. } => to.iter().collect(),
            };
            for hearer in hearers {
                if heard.contains(&hearer) {
                    let message = format!(
                        "`{hearer}` already receives in this step, and the receivers of one step \
                         must differ\nhelp: move this message to a step of its own, or send both \
                         values as one tuple"
                    );
                    self.errors.at(hearer.span(), message);
                }
                heard.push(hearer);
            }
            match interaction {
                Interaction::Selection { from, to, label } => {
                    to.iter().for_each(|to| self.selection(from, to, label, &mut halves))
                }
                Interaction::Value { value, receivers, ty } => {
                    let ty = self.message_type(value, ty.as_deref(), &receivers[0]);
                    self.communication(value, receivers, ty.as_ref(), &mut halves);
                    bound.extend(receivers.iter().map(|receiver| {
                        (receiver, ty.clone().filter(|_| !self.gathers(value, receiver)))
                    }));
                }
            }
        }
        bound.into_iter().for_each(|(receiver, ty)| {
            self.declare(&receiver.process, &receiver.pattern, ty.as_ref())
        });
        out.extend(halves.sends.into_iter().chain(halves.receives));
    }

    fn selection(&mut self, from: &Ident, to: &Ident, label: &Ident, halves: &mut Halves) {
        let (Some(sender), Some(receiver)) = (self.chooser(from), self.process(to)) else { return };
        if sender == receiver {
            return self.refuse_self(to);
        }
        let (from, to, label) =
            (ProcessId::new(sender), ProcessId::new(receiver), label.to_string());
        halves.sends.push(Global::SendLabel { from, to, label: label.clone() });
        halves.receives.push(Global::ReceiveLabel { from, to, label });
    }

    fn refuse_self(&mut self, process: &Ident) {
        let help = match self.is_family(process) {
            true => format!("write `{process}[+1].x` to pass values round the ring"),
            false => format!("name another process, or write `{process}.{{ let x = ..; }}`"),
        };
        self.errors.at(process.span(), format!("`{process}` cannot send to itself\nhelp: {help}"));
    }

    /// The type that is written, or else the one that a variable being sent was declared with.
    fn message_type(
        &mut self,
        value: &PlacedExpr,
        written: Option<&Type>,
        receiver: &PlacedPattern,
    ) -> Option<Type> {
        let ty = written.cloned().or_else(|| {
            self.declared_type(value).filter(|_| !matches!(receiver.spread, Spread::Each))
        });
        if ty.is_none() {
            let message = format!(
                "nothing states the type of this message\nhelp: write `{}.{}: T`",
                receiver.process,
                text::brief(&receiver.pattern)
            );
            self.errors.at(
                Extent { first: receiver.process.span(), ..Extent::of(&receiver.pattern) },
                message,
            );
        }
        ty
    }

    fn gathers(&self, value: &PlacedExpr, receiver: &PlacedPattern) -> bool {
        self.is_family(&value.process)
            && value.member.is_none()
            && !self.is_family(&receiver.process)
    }

    pub(super) fn communication(
        &mut self,
        value: &PlacedExpr,
        receivers: &[PlacedPattern],
        ty: Option<&Type>,
        halves: &mut Halves,
    ) {
        let Some(sender) = self.process(&value.process) else { return };
        self.inspect(sender, &value.expr);
        let (expr, from, held) = (&value.expr, &value.process, names::local("value"));
        let mut sends = TokenStream::new();
        for (position, receiver) in receivers.iter().enumerate() {
            let Some((send, receive)) = self.verbs(value, receiver, ty) else { continue };
            let span = names::near(value.extent.last);
            sends.extend(match (receivers.len(), position + 1 == receivers.len()) {
                (1, _) => quote_spanned!(span=> #send(#expr);),
                (_, false) => quote_spanned!(span=> #send(::core::clone::Clone::clone(&#held));),
                (_, true) => quote_spanned!(span=> #send(#held);),
            });
            let (pattern, span) = (&receiver.pattern, names::near(receiver.process.span()));
            halves.receives.extend(
                self.process(&receiver.process).map(|at| {
                    self.act(at, quote_spanned!(span=> let #pattern = #receive();), true)
                }),
            );
        }
        if receivers.len() > 1 {
            let whole = if matches!(receivers[0].spread, Spread::Each) {
                None
            } else {
                ty.map(|ty| quote!(: #ty))
            };
            sends = quote!({ let #held #whole = #expr; #sends });
        }
        if let Some(member) = &value.member {
            sends = quote!(if #from.index() == #member { #sends });
        }
        halves.sends.push(self.act(sender, sends, false));
    }

    /// The methods that the sender and the receiver call.
    fn verbs(
        &mut self,
        value: &PlacedExpr,
        receiver: &PlacedPattern,
        ty: Option<&Type>,
    ) -> Option<(TokenStream, TokenStream)> {
        let (from, to) = (&value.process, &receiver.process);
        let is_same = self.process(from)? == self.process(to)?;
        let mut refuse = |message: String| {
            self.errors.at(to.span(), message);
            None
        };
        let families = (self.module.is_family(from), self.module.is_family(to));
        match (families, &value.member, &receiver.spread) {
            ((true, true), None, Spread::Shift { is_forward, distance }) if is_same => {
                let ahead = |is_forward: bool, distance: &Expr| match is_forward {
                    true => quote!((#to.index() + (#distance)) % #to.len()),
                    false => {
                        quote!((#to.index() + #to.len() - (#distance) % #to.len()) % #to.len())
                    }
                };
                let (next, previous) = (ahead(*is_forward, distance), ahead(!is_forward, distance));
                Some((quote!(#to[#next].send::<#ty>), quote!(#to[#previous].recv::<#ty>)))
            }
            _ if is_same => {
                self.refuse_self(to);
                None
            }
            (_, _, Spread::Shift { .. }) => refuse(format!(
                "a shift goes from a family to itself, as in `{to}.x -> {to}[+1].y`"
            )),
            ((_, false), _, Spread::Each) | ((false, _), Some(_), _) => {
                let single = if value.member.is_some() && !families.0 { from } else { to };
                refuse(format!("`{single}` is a single process, not a family"))
            }
            ((true, true), None, _) => refuse(
                "one family cannot send to another\nhelp: gather at a single process first"
                    .to_owned(),
            ),
            ((from_family, to_family), member, spread) => {
                let send = match (to_family, spread) {
                    (false, _) => quote!(#to.send::<#ty>),
                    (true, Spread::Each) => quote!(#to.scatter::<#ty>),
                    (true, _) => quote!(#to.broadcast::<#ty>),
                };
                let receive = match member {
                    Some(member) => quote!(#from[#member].recv::<#ty>),
                    None if from_family => quote!(#from.gather::<#ty>),
                    None => quote!(#from.recv::<#ty>),
                };
                Some((send, receive))
            }
        }
    }
}
