//! Fills the holes that lowering left in the users' code.

use chorex_core::Site;
use chorex_core::template::Audience;
use proc_macro2::{Literal, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::visit_mut::{self, VisitMut};
use syn::{Attribute, Expr, Generics, Item, Stmt};

use super::formulas;
use super::warnings::Warning;
use crate::analysis::{Lanes, Payload};
use crate::lower::program::{Hole, Operation, Program, hole_index};
use crate::parse::Notation;
use crate::tokens::expressions::bare;
use crate::tokens::{Extent, names, text};

/// What is the same for every process of the module.
pub struct Context<'a> {
    pub lanes: &'a Lanes,
    pub stand_in: &'a TokenStream,
    /// Whether to warn of code that no run reaches.
    pub warns: bool,
    pub notation: Notation,
}

pub struct Filler<'a> {
    pub program: &'a mut Program,
    pub context: &'a Context<'a>,
    /// The number of members of each definition.
    sizes: &'a [usize],
    /// The generic parameters of the process.
    pub generics: &'a Generics,
    /// Each communication's position in the protocol's table of sites.
    numbers: Vec<usize>,
    /// Whether an unreached arm explains every unreached communication of this process.
    pub has_unreached_arm: bool,
    /// Whether the last communication was unreached, so that a stretch gets one warning.
    pub is_in_unreached_code: bool,
}

impl<'a> Filler<'a> {
    pub fn new(
        program: &'a mut Program,
        context: &'a Context<'a>,
        sizes: &'a [usize],
        definition: usize,
        generics: &'a Generics,
    ) -> Self {
        let mut offers = program.communications().filter(|(_, info, communication)| {
            info.definition == definition && communication.operation == Operation::Offer
        });
        let has_unreached_arm = offers.any(|(site, ..)| {
            let ends = context.lanes.ends(site);
            ends.iter().any(|end| end.is_used) && ends.iter().any(|end| !end.is_used)
        });
        drop(offers);
        let mut count = 0;
        let numbers = program.sites.iter().map(|site| {
            count += usize::from(site.communication().is_some());
            count.saturating_sub(1)
        });
        let numbers = numbers.collect();
        Self {
            program,
            context,
            sizes,
            generics,
            numbers,
            has_unreached_arm,
            is_in_unreached_code: false,
        }
    }

    pub fn lane(&self, site: Site) -> usize {
        self.context.lanes.between(self.program.direction(site))
    }

    /// The number of a site for the runtime.
    pub fn number(&self, site: Site) -> Literal {
        Literal::usize_unsuffixed(self.numbers[site.index()])
    }

    /// The port and the site, as arguments. The site carries the warning if no run gets here.
    pub fn port_and_site(&mut self, site: Site, member: Option<Box<Expr>>) -> TokenStream {
        let member = member.map(|mut member| {
            self.visit_expr_mut(&mut member);
            quote!([#member])
        });
        let (info, communication, lane) =
            (self.program.site(site), self.program.communication(site), self.lane(site));
        let field = if communication.operation.is_outgoing() {
            names::sending_port(lane)
        } else {
            names::receiving_port(lane)
        };
        let (ports, number) = (names::ports(), self.number(site));
        let is_unreached = !self.context.lanes.ends(site).iter().any(|end| end.is_used);
        let is_first = !std::mem::replace(&mut self.is_in_unreached_code, is_unreached);
        if is_unreached
            && is_first
            && self.context.warns
            && !self.has_unreached_arm
            && !communication.is_stream
        {
            let warning = Warning::UnreachedCommunication.at(info.extent.first);
            return quote!(&mut #ports.#field #member, { #warning #number });
        }
        quote!(&mut #ports.#field #member, #number)
    }

    fn communication(
        &mut self,
        site: Site,
        attrs: &[Attribute],
        member: Option<Box<Expr>>,
        mut value: Option<Box<Expr>>,
    ) -> TokenStream {
        value.iter_mut().for_each(|value| self.visit_expr_mut(value));
        let at = self.port_and_site(site, member);
        let (communication, lanes, lane) =
            (self.program.communication(site), self.context.lanes, self.lane(site));
        let span = names::near(self.program.site(site).extent.first);
        let Some(variant) = lanes.ends(site)[0].variant else {
            let result = if value.is_some() { quote!(()) } else { quote!(_) };
            return quote_spanned!(span=> #(#attrs)* __chorex::unreached::<#result>((#value, #at)));
        };
        let payload = &lanes.lanes[lane].variants[variant].payload;
        if matches!(payload, Payload::Unknown) {
            let (stand_in, sent) = (
                self.context.stand_in,
                value.filter(|_| communication.labels.iter().all(|label| label.needs_value)),
            );
            return quote!((#stand_in, #sent).0);
        }
        let (mut lane_type, mut tag) = (names::lane_type(lane), names::variant(variant));
        // With the user's own span on the variant, rustc's type errors do not mention the macro.
        let peer = self.program.site(site).extent.first;
        [&mut lane_type, &mut tag].into_iter().for_each(|name| name.set_span(peer));
        let Some(value) = value else {
            let (unwrapper, size) =
                (names::unwrapper(variant), self.sizes[communication.peers.definition]);
            let awaited = quote_spanned!(names::near(self.program.site(site).extent.last)=> .await);
            let (received, ty) = match communication.peers.audience {
                Audience::All => (
                    quote_spanned!(span=> __chorex::gather::<_, _, #size>(#at, #lane_type::#unwrapper) #awaited),
                    communication.annotation.as_ref().map(|ty| quote!([#ty; #size])),
                ),
                _ => (
                    quote_spanned!(span=> __chorex::recv(#at, #lane_type::#unwrapper) #awaited),
                    communication.annotation.as_ref().map(ToTokens::to_token_stream),
                ),
            };
            return match ty.filter(|_| !self.is_own_type(site, variant)) {
                Some(ty) => quote_spanned!(span=> #(#attrs)* __chorex::typed::<#ty>(#received)),
                None => quote!(#(#attrs)* #received),
            };
        };
        let mut message = match (payload, &*value) {
            (Payload::None, _) => None,
            // A bare label that the other end knows as a variant.
            (Payload::Fixed(ty) | Payload::Generic { sender: ty, .. }, Expr::Path(label))
                if communication.operation == Operation::Select
                    && label.path.get_ident().is_some() =>
            {
                Some(quote!(<#ty>::#label))
            }
            _ => Some(value.to_token_stream()),
        };
        let size = self.sizes[communication.peers.definition];
        let at_value = || names::near(Extent::of(&value).first);
        if let (Some(ty), Some(untyped)) = (
            communication.annotation.as_ref().filter(|_| !self.is_own_type(site, variant)),
            &message,
        ) {
            let ty = if matches!(communication.peers.audience, Audience::Scattered) {
                quote!([#ty; #size])
            } else {
                quote!(#ty)
            };
            message = Some(quote_spanned!(at_value()=> __chorex::typed::<#ty>(#untyped)));
        }
        let wrap = quote_spanned!(peer=> #lane_type::#tag);
        let send = match (&communication.peers.audience, message) {
            (Audience::All, None) => {
                quote_spanned!(span=> __chorex::broadcast((), |()| #wrap, #at))
            }
            (Audience::All, Some(message)) => {
                let ty = payload_type(payload);
                quote_spanned!(span=> __chorex::broadcast::<_, #ty>(#message, #wrap, #at))
            }
            (Audience::Scattered, message) => {
                let ty = payload_type(payload);
                quote_spanned!(span=> __chorex::scatter::<_, #ty, #size>(#message, #wrap, #at))
            }
            (_, None) => quote_spanned!(span=> __chorex::send(#wrap, #at)),
            (_, Some(message)) => quote_spanned!(span=> __chorex::send(#wrap(#message), #at)),
        };
        if self.context.notation == Notation::Choreography {
            // An arrow's temporaries, such as a lock's guard, end before it waits.
            let sending = names::local("sending");
            return quote_spanned!(span=> #(#attrs)* { let #sending = #send; #sending.await });
        }
        quote_spanned!(span=> #(#attrs)* #send.await)
    }

    /// Whether the annotation at `site` is the variant's type to the letter, and so needs no check.
    fn is_own_type(&self, site: Site, variant: usize) -> bool {
        let variant = &self.context.lanes.lanes[self.lane(site)].variants[variant];
        let annotation = self.program.communication(site).annotation.as_ref().map(text::full);
        matches!(variant.payload, Payload::Fixed(_))
            && annotation.is_some_and(|ty| variant.signature.ends_with(&format!("({ty})")))
    }

    fn fill(&mut self, hole: usize) -> Expr {
        Expr::Verbatim(match std::mem::take(&mut self.program.holes[hole]) {
            Hole::Communication { site, attrs, member, value } => {
                self.communication(site, &attrs, member, value)
            }
            Hole::Offer(offer) => return self.offer(*offer),
            Hole::Call { callee, caller, path, args } => self.call(callee, caller, path, args),
            Hole::Decided { mut value, expected } => {
                self.visit_expr_mut(&mut value);
                let Some(expected) = expected else { return *value };
                // As an argument, the user's own parentheses would be warned of.
                let (value, expected) = (bare(&value), formulas::to_rust(&expected));
                quote_spanned!(Extent::of(value).first=> __chorex::as_checked(#value, #expected))
            }
            Hole::Lowered(mut code) => {
                self.visit_expr_mut(&mut code);
                return *code;
            }
            Hole::Procedure(procedure) => self.procedure(procedure),
            Hole::Refused => self.context.stand_in.clone(),
        })
    }
}

fn payload_type(payload: &Payload) -> TokenStream {
    match payload {
        Payload::Fixed(ty) => ty.to_token_stream(),
        _ => quote_spanned!(Span::call_site()=> _),
    }
}

impl VisitMut for Filler<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        match hole_index(expr).filter(|&hole| hole < self.program.holes.len()) {
            Some(hole) => *expr = self.fill(hole),
            None => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_stmt_mut(&mut self, stmt: &mut Stmt) {
        let declares = match stmt {
            Stmt::Expr(expr, _) => hole_index(expr).is_some_and(|hole| {
                matches!(self.program.holes.get(hole), Some(Hole::Procedure(_)))
            }),
            _ => false,
        };
        let was_block_like = matches!(stmt, Stmt::Expr(expr, None) if hole_index(expr).is_some());
        visit_mut::visit_stmt_mut(self, stmt);
        match stmt {
            Stmt::Expr(Expr::Verbatim(item), _) if declares => {
                *stmt = Stmt::Item(Item::Verbatim(std::mem::take(item)))
            }
            // A refused `match` or loop may have had no semicolon, and its stand-in must not need one.
            Stmt::Expr(Expr::Verbatim(stand_in), None)
                if was_block_like && !self.context.stand_in.is_empty() =>
            {
                *stand_in = quote!({ #stand_in });
            }
            _ => {}
        }
    }
}
