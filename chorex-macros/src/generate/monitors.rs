//! Tells a monitored process's `Monitor` of each communication, before that can wait.

use chorex_core::Site;
use chorex_core::template::Value;
use proc_macro2::{Ident, Literal, TokenStream};
use quote::{quote, quote_spanned};

use super::communication::Endpoint;
use super::holes::Filler;
use crate::analysis::{Binding, Case};
use crate::lower::program::{Operation, RaceHole};
use crate::tokens::names;

impl Filler<'_> {
    /// Whether the monitor has to see the message itself.
    fn needs_message(&self, site: Site) -> bool {
        let cases = self.context.monitors.cases(site);
        let is_offer = self.program.communication(site).operation == Operation::Offer;
        cases.len() > 1 || is_offer && !cases.is_empty()
    }

    /// The statement that comes before a communication, if the monitor needs one there.
    pub(super) fn monitor_before(&self, site: Site, member: &TokenStream) -> Option<TokenStream> {
        self.context.monitors.cases(site).first()?;
        let (ports, number) = (names::ports(), site.index() as u32);
        let span = names::near(self.program.site(site).extent.first);
        match (self.needs_message(site), self.program.communication(site).operation.is_outgoing()) {
            (false, _) => Some(quote_spanned!(span=> #ports.monitor.step(#number, #member, 0);)),
            (true, false) => Some(quote_spanned!(span=> #ports.monitor.expect(#number, #member);)),
            (true, true) => None,
        }
    }

    /// The statement that tells the monitor what came of binding a member, if there is a monitor.
    pub(super) fn monitor_binding(&self, site: Site, case: Binding) -> Option<TokenStream> {
        self.context.monitors.cases(site).first()?;
        let (ports, number, case) = (names::ports(), site.index() as u32, case as u32);
        let span = names::near(self.program.site(site).extent.first);
        Some(quote_spanned!(span=> #ports.monitor.step(#number, 0, #case);))
    }

    /// The statement that shows the monitor which guards of `race` hold, if there is a monitor.
    /// `enabled` has a bit for each arm.
    pub(super) fn monitor_race(&self, race: &RaceHole, enabled: &Ident) -> Option<TokenStream> {
        let info = self.program.site(race.site);
        self.context.monitors.tables.get(&info.definition)?;
        let guarded = race.arms.iter().zip(0_u32..).filter(|(arm, _)| arm.guard.is_some());
        let bits = (guarded.zip(0_u32..))
            .map(|((_, arm), guard)| quote!((#enabled >> #arm & 1) << #guard));
        let (ports, number) = (names::ports(), race.site.index() as u32);
        Some(quote_spanned! {names::near(info.extent.first)=>
            if #enabled != 0 {
                #ports.monitor.expect_race(#number, 0 #(| #bits)*);
            }
        })
    }

    /// Shows `message` to the monitor, if it needs that. With `is_wrapped` it is the lane's enum.
    pub(super) fn monitored(
        &self,
        Endpoint { site, member, .. }: &Endpoint,
        message: TokenStream,
        is_wrapped: bool,
    ) -> TokenStream {
        if !self.needs_message(*site) {
            return message;
        }
        let cases = self.context.monitors.cases(*site).iter().zip(0_u32..);
        let arms = cases.map(|(case, number)| {
            let (pattern, guard) = self.case_pattern(*site, case, is_wrapped);
            quote!(#pattern #guard => #number)
        });
        let (ports, number, seen) = (names::ports(), site.index() as u32, names::local("seen"));
        quote_spanned! {names::near(self.program.site(*site).extent.first)=>
            __chorex::monitored(
                #message,
                |#seen| match #seen {
                    #(#[allow(unreachable_patterns)] #arms,)*
                    #[allow(unreachable_patterns)]
                    _ => ::core::primitive::u32::MAX,
                },
                &mut #ports.monitor,
                #number,
                #member,
            )
        }
    }

    fn case_pattern(
        &self,
        site: Site,
        case: &Case,
        is_wrapped: bool,
    ) -> (TokenStream, TokenStream) {
        let (lane, number) = (names::lane_type(self.lane(site)), names::local("number"));
        let end = self.context.lanes.end(site, case.label.as_deref());
        let tag = end.and_then(|end| end.variant).map(names::variant);
        let (mut pattern, guard) = match case.value {
            None if is_wrapped => return (quote!(#lane::#tag { .. }), quote!()),
            None => return (quote!(_), quote!()),
            Some(Value::Number(value)) => {
                let value = Literal::i128_suffixed(value);
                (quote!(#number), quote!(if __chorex::Number::is(#number, #value)))
            }
            Some(variant) => {
                let path = self.program.variants.path(variant);
                (quote!(#path { .. }), quote!())
            }
        };
        let label =
            case.label.as_ref().and_then(|label| self.program.communication(site).label(label));
        if let Some(label) = label {
            let path = &label.path;
            pattern = quote!(#path(#pattern));
        }
        (if is_wrapped { quote!(#lane::#tag(#pattern)) } else { pattern }, guard)
    }
}
