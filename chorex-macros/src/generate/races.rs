//! `select!`, timeouts and `try_send`.
//!
//! A race only finds out which arm is ready. The body of that arm then does its communication, so
//! an arm that loses has taken nothing and evaluated nothing.

use chorex_core::Site;
use proc_macro2::{Ident, Literal, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::visit_mut::VisitMut;
use syn::{Expr, parse_quote};

use super::holes::Filler;
use crate::analysis::Binding;
use crate::lower::program::{Binder, Operation, RaceArm, RaceHole, Timeout, Wait};
use crate::tokens::expressions::plain_ident;
use crate::tokens::patterns::{always_matches, without_binding_modes};
use crate::tokens::{Extent, names};

/// The variant of the enum that says which arm won.
fn winner(arm: usize) -> Ident {
    format_ident!("Arm{arm}")
}

/// Gives `result` the user's own span, so that rustc's warning of an unused `Result` points there.
fn as_users_own(result: &TokenStream, span: Span) -> TokenStream {
    quote_spanned!(span=> __chorex::typed(#result))
}

fn future_variable(arm: usize) -> Ident {
    names::local(&format!("future{arm}"))
}

impl Filler<'_> {
    pub(super) fn race(&mut self, mut race: RaceHole) -> TokenStream {
        for RaceArm { guard, wait, body, .. } in &mut race.arms {
            guard.iter_mut().for_each(|guard| self.visit_expr_mut(guard));
            match wait {
                Wait::Peer(_) => {}
                Wait::Timer(future) | Wait::Event(future) => self.visit_expr_mut(future),
                Wait::Tick(call) => self.visit_expr_mut(&mut call.receiver),
            }
            self.is_in_unreached_code = false;
            self.visit_expr_mut(body);
        }
        race.otherwise.iter_mut().for_each(|body| self.visit_expr_mut(body));

        let span = names::near(self.program.site(race.site).extent.first);
        let winners: Vec<Ident> = (0..race.arms.len()).map(winner).collect();
        let bodies =
            race.arms.iter().zip(&winners).map(|(RaceArm { pattern, body, .. }, winner)| {
                let mismatch = (!always_matches(pattern)).then(|| {
                    quote! {
                        #[allow(unreachable_patterns)]
                        __Won::#winner(_) => ::core::unreachable!("this arm was disabled"),
                    }
                });
                quote!(__Won::#winner(#pattern) => #body, #mismatch)
            });
        let otherwise = race.otherwise.clone().unwrap_or_else(|| {
            let message = "all branches are disabled and there is no else branch";
            Expr::Verbatim(quote_spanned!(span=> ::core::panic!(#message)))
        });
        // An import of the macro would look unused. The module lets this compile without one.
        let import = race.bare_name.as_ref().map(|name| {
            quote!({
                mod #name {}
                #[allow(unused_imports)]
                use #name as _;
            })
        });
        let (won, contest) = (names::local("won"), self.contest(&race));
        quote! {{
            #import
            #[allow(dead_code)]
            enum __Won<#(#winners),*> { #(#winners(#winners),)* None }
            let #won = #contest;
            match #won {
                #(#bodies)*
                __Won::None => #otherwise,
            }
        }}
    }

    /// A block that evaluates the guards and the futures, waits, and drops the futures.
    fn contest(&self, race: &RaceHole) -> TokenStream {
        let [enabled, arm, poller] = ["enabled", "arm", "poller"].map(names::local);
        let has_peers = race.arms.iter().any(|arm| matches!(arm.wait, Wait::Peer(_)));
        let (mut always, mut guards, mut futures, mut variables) = (0_u64, vec![], vec![], vec![]);
        for (index, RaceArm { guard, wait, .. }) in race.arms.iter().enumerate() {
            let bit = 1_u64 << index;
            match guard {
                Some(guard) => guards.push(quote! {
                    let #arm: ::core::primitive::bool = #guard;
                    if #arm { #enabled |= #bit; }
                }),
                None => always |= bit,
            }
            futures.push(match wait {
                Wait::Peer(_) => continue,
                Wait::Tick(call) if has_peers => {
                    let (span, mut tick) = (names::near(call.method.span()), call.clone());
                    let mut interval = call.clone();
                    interval.method = Ident::new("chorex_interval", span);
                    *tick.receiver = Expr::MethodCall(interval);
                    quote_spanned!(span=> __chorex::eventually(#tick))
                }
                Wait::Tick(call) => quote!(#call),
                Wait::Timer(future) | Wait::Event(future) => quote!(#future),
            });
            // An error about a future should point at that future.
            let mut variable = future_variable(index);
            variable.set_span(variable.span().located_at(Extent::of(&futures.last()).first));
            variables.push(variable);
        }
        let polls = race.arms.iter().enumerate().map(|(index, arm)| {
            let (number, poll) =
                (Literal::usize_unsuffixed(index), self.poll(arm, index, has_peers));
            let bit = 1_u64 << index;
            quote!(#number if #enabled & #bit != 0 => #poll,)
        });
        // They are pinned in reverse, so that they are dropped in order.
        let reversed = variables.iter().rev();
        let converted = variables.iter().map(|variable| {
            quote_spanned!(variable.span()=> ::core::future::IntoFuture::into_future(#variable))
        });
        let monitor = has_peers.then(|| self.monitor_race(race, &enabled));
        let (ports, site) = (names::ports(), self.number(race.site));
        let (count, is_biased) = (race.arms.len().max(1), race.is_biased);
        quote! {{
            #[allow(unused_imports)]
            use __chorex::MayBeInterval as _;
            #[allow(unused_mut)]
            let mut #enabled = #always;
            #(#guards)*
            let (#(#variables,)*) = (#(#futures,)*);
            let (#(#variables,)*) = (#(#converted,)*);
            #(let mut #reversed = ::core::pin::pin!(#reversed);)*
            #monitor
            __chorex::race(&mut #ports.racer, #count, #is_biased, #site, |#arm, #poller| {
                let #arm = match #arm {
                    #(#polls)*
                    _ => ::core::task::Poll::Pending,
                };
                if #enabled == 0 { ::core::task::Poll::Ready(__Won::None) } else { #arm }
            })
            .await
        }}
    }

    /// Polls the arm with this `index`. A result that its pattern does not match disables it.
    fn poll(&self, arm: &RaceArm, index: usize, has_peers: bool) -> TokenStream {
        let (poller, future) = (names::local("poller"), future_variable(index));
        let timer = |at| quote_spanned!(names::near(at)=> #poller.timer(#future.as_mut()));
        let poll = match &arm.wait {
            Wait::Peer(site) => self.readiness(*site),
            Wait::Timer(timer_future) if has_peers => timer(Extent::of(timer_future).first),
            Wait::Tick(call) if has_peers => timer(call.method.span()),
            Wait::Timer(_) | Wait::Tick(_) | Wait::Event(_) => {
                quote!(#poller.event(#future.as_mut()))
            }
        };
        let winner = winner(index);
        if always_matches(&arm.pattern) {
            return quote!(#poll.map(__Won::#winner));
        }
        let [enabled, output] = ["enabled", "output"].map(names::local);
        let (pattern, bit) = (without_binding_modes(&arm.pattern), 1_u64 << index);
        let exhausted = match arm.wait {
            Wait::Peer(site)
                if self.program.communication(site).operation == Operation::Bind(Binder::Next) =>
            {
                self.monitor_binding(site, Binding::Nobody)
            }
            _ => None,
        };
        quote! {
            match #poll {
                ::core::task::Poll::Ready(#output) => match &#output {
                    #[allow(unused_variables)]
                    #pattern => ::core::task::Poll::Ready(__Won::#winner(#output)),
                    #[allow(unreachable_patterns)]
                    _ => {
                        #exhausted
                        #enabled &= !#bit;
                        ::core::task::Poll::Pending
                    }
                },
                ::core::task::Poll::Pending => ::core::task::Poll::Pending,
            }
        }
    }

    /// Polls whether the communication at `site`, which has been filled, can go ahead.
    fn readiness(&self, site: Site) -> TokenStream {
        let poller = names::local("poller");
        let port = self.ports.get(&site).unwrap_or(self.context.placeholder);
        let method = match self.program.communication(site).operation {
            Operation::Send | Operation::Select => quote!(room),
            Operation::Receive | Operation::Offer => match self.expectation(site) {
                Some(is_expected) => return quote!(#poller.expected(#port, #is_expected)),
                None => quote!(message),
            },
            Operation::Ended | Operation::Close => quote!(ended),
            Operation::Bind(_) => quote!(next),
        };
        quote!(#poller.#method(#port))
    }

    /// The `communication` at `site`, as a `Result` that is an error if `timeout` comes first.
    pub(super) fn timed(
        &mut self,
        Timeout { site: race, function, mut limit, is_instant }: Timeout,
        site: Site,
        communication: &TokenStream,
    ) -> TokenStream {
        self.visit_expr_mut(&mut limit);
        let [deadline, won, arm, poller] = ["limit", "won", "arm", "poller"].map(names::local);
        let (ports, number, readiness) = (names::ports(), self.number(race), self.readiness(site));
        let start = if is_instant { quote!(at) } else { quote!(after) };
        let span = Extent::of(&function).first;
        let result = quote_spanned! {names::near(span)=>
            match {
                let mut #deadline = __chorex::Limit::#start(#limit);
                let #won = __chorex::race(&mut #ports.racer, 2, true, #number, |#arm, #poller| {
                    match #arm {
                        0 => #readiness.map(|_| ::core::result::Result::Ok(())),
                        _ => #poller.deadline(&mut #deadline).map(::core::result::Result::Err),
                    }
                })
                .await;
                __chorex::as_from_timeout(#won, |#deadline, #arm| #function(#deadline, #arm))
            } {
                ::core::result::Result::Ok(()) => ::core::result::Result::Ok(#communication),
                ::core::result::Result::Err(#won) => ::core::result::Result::Err(#won),
            }
        };
        as_users_own(&result, span)
    }

    /// `try_send` or `try_select`. A label that is only a name has no value to give back.
    pub(super) fn attempt(
        &mut self,
        [race, site]: [Site; 2],
        member: Option<Box<Expr>>,
        value: Option<Box<Expr>>,
    ) -> TokenStream {
        let Some(mut value) = value else { return self.context.placeholder.clone() };
        let is_name = self.program.communication(site).operation == Operation::Select
            && plain_ident(&value).is_some();
        let mut unsent = names::local("unsent");
        unsent.set_span(unsent.span().located_at(Extent::of(&value).first));
        let (mut held, sent) = match is_name {
            true => (parse_quote!(()), value),
            false => (std::mem::replace(&mut *value, Expr::Verbatim(quote!(#unsent))), value),
        };
        self.visit_expr_mut(&mut held);
        let send = self.communication(site, member, Some(sent));
        let (port, number) = (&self.ports[&site], self.number(race));
        let span = self.program.site(site).extent.first;
        let result = quote_spanned! {names::near(span)=>
            {
                let #unsent = #held;
                if __chorex::try_room(#port, #number).await {
                    #send;
                    ::core::result::Result::Ok(())
                } else {
                    ::core::result::Result::Err(#unsent)
                }
            }
        };
        as_users_own(&result, span)
    }
}
