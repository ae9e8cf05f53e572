//! Communications and selections: each becomes a piece of `network!` code at each of its ends.

use chorex_core::projection::structured::Statement as Global;
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::{Expr, Ident, Type};

use super::places::{Kind, Party};
use super::resolve::Resolver;
use super::syntax::{Interaction, Place, PlacedExpr, PlacedPattern, Spread};
use crate::tokens::{Extent, names, text};

/// The two halves of interactions. In a multicom, all the sends come first.
#[derive(Default)]
struct Halves {
    sends: Vec<Global>,
    receives: Vec<Global>,
    /// Who receives so far.
    hearers: Vec<Party>,
}

/// A value on its way to one receiver.
pub struct Arrow<'a> {
    pub from: &'a Party,
    pub to: &'a Party,
    pub spread: &'a Spread,
    pub ty: Option<&'a Type>,
    /// How many receivers come before this one in its step.
    pub position: usize,
}

/// The statements that send a value, and the expression that receives it.
pub struct Route {
    pub send: TokenStream,
    pub receive: TokenStream,
}

impl Resolver<'_> {
    pub(super) fn interactions(&mut self, interactions: &[Interaction], out: &mut Vec<Global>) {
        let (mut halves, mut bound) = (Halves::default(), Vec::new());
        for interaction in interactions {
            match interaction {
                Interaction::Selection { from, to, label } => {
                    let from = self.chooser(from);
                    to.iter().for_each(|to| self.selection(from.as_ref(), to, label, &mut halves));
                }
                Interaction::Value { value, receivers, ty } => {
                    bound.extend(self.communication(value, receivers, ty.as_deref(), &mut halves));
                }
            }
        }
        for (party, receiver, ty) in bound {
            self.visitor(&party).declare(&receiver.pattern, ty.as_ref());
        }
        out.extend(halves.sends.into_iter().chain(halves.receives));
    }

    fn hearer(&mut self, place: &Place, halves: &mut Halves) -> Option<Party> {
        let party = self.party(place)?;
        if halves.hearers.iter().any(|earlier| earlier.overlaps(&party)) {
            let message = format!(
                "`{}` already receives in this step, and the receivers of one step must \
                 differ\nhelp: move this message to a step of its own, or send both values as one \
                 tuple",
                party.name()
            );
            self.errors.on(place, message);
        }
        halves.hearers.push(party.clone());
        Some(party)
    }

    fn selection(&mut self, from: Option<&Party>, to: &Place, label: &Ident, halves: &mut Halves) {
        let (Some(sender), Some(receiver)) = (from, self.hearer(to, halves)) else { return };
        if sender.id == receiver.id {
            return self.refuse_self(&receiver);
        }
        let (from, to, label) = (sender.id, receiver.id, label.to_string());
        halves.sends.push(Global::SendLabel { from, to, label: label.clone() });
        halves.receives.push(Global::ReceiveLabel { from, to, label });
    }

    fn refuse_self(&mut self, party: &Party) {
        let name = party.name();
        let help = match party.kind {
            Kind::Family => format!("write `{name}[+1].x` to pass values round the ring"),
            _ => format!("name another process, or write `{name}.{{ let x = ..; }}`"),
        };
        self.errors.on(&party.written, format!("`{name}` cannot send to itself\nhelp: {help}"));
    }

    /// The type that is written, or else the one that a variable being sent was declared with.
    fn message_type(
        &mut self,
        (from, value): (&Party, &Expr),
        written: Option<&Type>,
        receiver: &PlacedPattern,
    ) -> Option<Type> {
        let ty = written.cloned().or_else(|| {
            self.declared_type(from, value).filter(|_| !matches!(receiver.spread, Spread::Each))
        });
        if ty.is_none() {
            let message = format!(
                "nothing states the type of this message\nhelp: write `{}.{}: T`",
                text::full(&receiver.place),
                text::brief(&receiver.pattern)
            );
            let first = receiver.place.name.span();
            self.errors.at(Extent { first, ..Extent::of(&receiver.pattern) }, message);
        }
        ty
    }

    /// Gives the variables to declare once the whole step is over, with their types.
    fn communication<'r>(
        &mut self,
        value: &PlacedExpr,
        receivers: &'r [PlacedPattern],
        written: Option<&Type>,
        halves: &mut Halves,
    ) -> Vec<(Party, &'r PlacedPattern, Option<Type>)> {
        let from = self.sender(&value.place);
        let ty = match &from {
            Some(from) => self.message_type((from, &value.expr), written, &receivers[0]),
            None => written.cloned(),
        };
        from.iter().for_each(|from| self.inspect(from, &value.expr));
        let (expr, held, span) =
            (&value.expr, names::local("value"), names::near(value.extent.last));
        let (mut sends, mut bound) = (TokenStream::new(), Vec::new());
        for (number, receiver) in receivers.iter().enumerate() {
            let (position, spread) = (halves.hearers.len(), &receiver.spread);
            let Some(to) = self.hearer(&receiver.place, halves) else { continue };
            let gathers = from.as_ref().is_some_and(|from| from.kind == Kind::Family)
                && to.kind != Kind::Family;
            bound.push((to.clone(), receiver, ty.clone().filter(|_| !gathers)));
            let sent = match (receivers.len(), number + 1 == receivers.len()) {
                (1, _) => expr.to_token_stream(),
                (_, false) => quote_spanned!(span=> ::core::clone::Clone::clone(&#held)),
                (_, true) => held.to_token_stream(),
            };
            let Some(from) = &from else { continue };
            let arrow = Arrow { from, to: &to, spread, ty: ty.as_ref(), position };
            let near = names::near(receiver.place.name.span());
            let Some(Route { send, receive }) = self.route(&arrow, sent, [span, near]) else {
                continue;
            };
            sends.extend(send);
            let pattern = &receiver.pattern;
            halves.receives.push(self.act(
                &to,
                quote_spanned!(near=> let #pattern = #receive;),
                true,
            ));
        }
        if receivers.len() > 1 {
            let whole = ty.iter().filter(|_| !matches!(receivers[0].spread, Spread::Each));
            sends = quote!({ let #held #(: #whole)* = #expr; #sends });
        }
        halves.sends.extend(from.map(|from| self.sending(&from, sends)));
        bound
    }

    /// The step in which `from` runs `sends`.
    pub(super) fn sending(&mut self, from: &Party, sends: TokenStream) -> Global {
        let code = match from.test().filter(|_| from.id.index() == from.definition) {
            Some(test) => quote!(if #test { #sends }),
            None => sends,
        };
        self.act(from, code, false)
    }

    /// `spans` are those for the code of the sender and of the receiver.
    pub(super) fn route(
        &mut self,
        arrow: &Arrow<'_>,
        value: TokenStream,
        spans: [Span; 2],
    ) -> Option<Route> {
        let Arrow { from, to, spread, ty, .. } = *arrow;
        let (is_same, name) = (from.definition == to.definition, to.name());
        ty.into_iter().for_each(|ty| self.require_stated(ty));
        let (sender, receiver) = (&from.address, &to.address);
        let mut refuse = |message: String| {
            self.errors.on(&to.written, message);
            None
        };
        let (send, receive) = match (from.kind, to.kind, spread) {
            (Kind::Family, Kind::Family, Spread::Shift { is_forward, distance }) if is_same => {
                let (own, size) = (quote!(#sender.index()), quote!(#sender.len()));
                let ahead = |is_forward: bool| match is_forward {
                    true => quote!((#own + (#distance)) % #size),
                    false => quote!((#own + #size - (#distance) % #size) % #size),
                };
                let (next, previous) = (ahead(*is_forward), ahead(!is_forward));
                (quote!(#receiver[#next].send::<#ty>), quote!(#receiver[#previous].recv::<#ty>))
            }
            _ if from.id == to.id && from.kind == to.kind => {
                self.refuse_self(to);
                return None;
            }
            (_, _, Spread::Shift { .. }) => {
                return refuse(format!(
                    "a shift goes from a family to itself, as in `{name}.x -> {name}[+1].y`"
                ));
            }
            (_, Kind::Single | Kind::Member | Kind::Visited, Spread::Each) => {
                return refuse(format!("`{name}` is a single process, not a family"));
            }
            (Kind::Family, Kind::Family, _) => {
                return refuse(
                    "one family cannot send to another\nhelp: gather at a single process first"
                        .to_owned(),
                );
            }
            _ if is_same && !self.are_apart(from, to) => {
                return Some(self.within_family(arrow, &value, spans[0]));
            }
            (from_kind, to_kind, _) => {
                let send = match (to_kind, spread) {
                    (Kind::Family, Spread::Each) => quote!(#receiver.scatter::<#ty>),
                    (Kind::Family, _) => quote!(#receiver.broadcast::<#ty>),
                    _ => quote!(#receiver.send::<#ty>),
                };
                match from_kind {
                    Kind::Family => (send, quote!(#sender.gather::<#ty>)),
                    _ => (send, quote!(#sender.recv::<#ty>)),
                }
            }
        };
        let (send, receive) =
            (quote_spanned!(spans[0]=> #send(#value);), quote_spanned!(spans[1]=> #receive()));
        Some(Route { send, receive })
    }
}
