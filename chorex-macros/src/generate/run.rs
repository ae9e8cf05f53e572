//! `run` and `run_local`.

use chorex_core::template::Replicas;
use proc_macro2::{Ident, TokenStream, TokenTree};
use quote::{format_ident, quote};

use super::outputs::{field, outputs, result, result_parameter, with_results};
use super::ports::lane_variable;
use crate::analysis::Lanes;
use crate::parse::{Definition, Module};
use crate::tokens::names;

#[derive(Clone, Copy, PartialEq)]
enum Driver {
    Spawned,
    Local,
}

/// Writes one of the two functions.
struct Writer<'a> {
    chorex: &'a TokenTree,
    module: &'a Module,
    lanes: &'a Lanes,
    driver: Driver,
}

pub fn runs(chorex: &TokenTree, module: &Module, lanes: &Lanes) -> TokenStream {
    let outputs = outputs(chorex, module);
    let [spawned, local] = [Driver::Spawned, Driver::Local]
        .map(|driver| Writer { chorex, module, lanes, driver }.run());
    let mut errors = "If a process fails by `?` or panics, the others are stopped and the error \
                      names it."
        .to_owned();
    if module.definitions.iter().any(|definition| definition.may_fail) {
        errors += " One that is `#[may_fail]` ends alone, and the run goes on.";
    }
    if module.definitions.iter().any(has_range) {
        errors += " If a family's size is outside its range, nothing is started.";
    }
    quote! {
        #outputs

        /// Runs the processes, each in a tokio task of its own, and yields their results.
        ///
        /// Nothing starts until the future is polled, and dropping it stops them all.
        ///
        /// # Errors
        ///
        #[doc = #errors]
        #spawned

        /// Runs the processes inside the calling task, and yields their results.
        ///
        /// Their arguments may borrow, and need not be `Send`.
        ///
        /// # Errors
        ///
        #[doc = #errors]
        #local
    }
}

fn has_range(definition: &Definition) -> bool {
    matches!(definition.replicas, Some(Replicas::Between(..) | Replicas::AtLeast(_)))
}

fn is_open(definition: &Definition) -> bool {
    definition.replicas == Some(Replicas::Open)
}

/// The variable for what the driver gives back when it starts a definition.
fn task(definition: usize) -> Ident {
    names::local(&format!("task{definition}"))
}

/// The variable for the size of a family that has a range.
fn size(definition: usize) -> Ident {
    names::local(&format!("size{definition}"))
}

impl Writer<'_> {
    fn definitions(&self) -> impl Iterator<Item = (usize, &Definition)> {
        self.module.definitions.iter().enumerate()
    }

    fn run(&self) -> TokenStream {
        let Self { chorex, module, lanes, driver } = *self;
        let [run, options, causes] = ["run", "options", "causes"].map(names::local);
        let (generics, bounds) = (self.generics(), self.bounds());
        let inputs = self.definitions().map(|definition| self.input(definition));
        let collected = self.definitions().filter(|(_, of)| has_range(of)).map(|(index, of)| {
            let (name, size) = (field(of), size(index));
            quote!(let (#name, #size) = __chorex::members(&__PROTOCOL, #index, #name);)
        });
        let variables: Vec<Ident> = (0..lanes.lanes.len()).map(lane_variable).collect();
        let opened = variables.iter().enumerate().map(|(lane, variable)| {
            let ty = lanes.lane_type(lane);
            quote!(let mut #variable = #run.lane::<#ty>(#lane);)
        });
        // A member may join only once its hosts have their ports.
        let open = self.definitions().filter(|(_, of)| is_open(of));
        let starts = with_results(module).chain(open).map(|definition| self.start(definition));
        let keep_causes = with_results(module)
            .any(|(_, definition)| definition.may_fail)
            .then(|| quote!(let #causes = #run.causes();));
        let results = with_results(module).map(|(index, definition)| {
            let (name, task) = (field(definition), task(index));
            let started =
                if driver == Driver::Local { quote!(#task.as_mut()) } else { quote!(#task) };
            let value = result((index, definition), &started, &causes);
            quote!(#name: #value)
        });
        let (name, runner, wait) = match driver {
            Driver::Spawned => (quote!(run), quote!(Spawned), quote!(finish())),
            Driver::Local => (quote!(run_local), quote!(Local), self.drive()),
        };
        let (choose_sizes, sizes) = self.sizes();
        let result_types = with_results(module).map(|(index, _)| result_parameter(index));
        let result = quote!(::core::result::Result<Outputs<#(#result_types),*>, #chorex::Error>);
        quote! {
            #[allow(dead_code, non_snake_case, unreachable_pub, unused_mut)]
            #[allow(clippy::all, clippy::pedantic, clippy::nursery)]
            pub fn #name<#(#generics),*>(#(#inputs),*) -> #chorex::Run<
                impl ::core::future::Future<Output = #result>,
            > where #(#bounds),* {
                #(#collected)*
                __chorex::run(move |#options| async move {
                    #choose_sizes
                    let mut #run = __chorex::#runner::new(#sizes, #options);
                    #keep_causes
                    #(#opened)*
                    #(#starts)*
                    #(::core::mem::drop(#variables);)*
                    #run.#wait.await?;
                    ::core::result::Result::Ok(Outputs { #(#results),* })
                })
            }
        }
    }

    /// The bounds on what goes into a task.
    fn shareable(&self) -> Option<TokenStream> {
        (self.driver == Driver::Spawned).then(|| quote!(::core::marker::Send + 'static))
    }

    fn generics(&self) -> Vec<TokenStream> {
        let payloads = (0..self.lanes.lanes.len()).flat_map(|lane| self.lanes.parameters(lane));
        let shareable = self.shareable();
        let of_definitions = self.definitions().map(|(index, _)| {
            let (arguments, future, result) =
                (format_ident!("_A{index}"), format_ident!("_F{index}"), result_parameter(index));
            quote! {
                #arguments,
                #future: ::core::future::Future<Output = __chorex::Outcome<#result>> + #shareable,
                #result: #shareable
            }
        });
        payloads.map(|name| quote!(#name)).chain(of_definitions).collect()
    }

    /// What the task that admits the members of an open family needs.
    fn bounds(&self) -> Vec<TokenStream> {
        let mut bounds = Vec::new();
        let open = self.definitions().filter(|(_, of)| is_open(of));
        for (index, _) in open.filter(|_| self.driver == Driver::Spawned) {
            let mut owned = self.lanes.ports_parameters(index);
            owned.push(format_ident!("_A{index}"));
            bounds.extend(owned.iter().map(|name| quote!(#name: 'static)));
            for (lane, _) in self.lanes.around(index) {
                // Under `for`, a bound that is false is an error only for those who call `run`.
                let ty = self.lanes.lane_type(lane);
                bounds.push(quote!(for<'a> __chorex::Entrance<#ty>: ::core::marker::Send));
            }
        }
        bounds
    }

    fn input(&self, (index, definition): (usize, &Definition)) -> TokenStream {
        let (chorex, name, shareable) = (self.chorex, field(definition), self.shareable());
        let (arguments, future) = (format_ident!("_A{index}"), format_ident!("_F{index}"));
        let (ports, parameters) = (names::ports_type(index), self.lanes.ports_parameters(index));
        let process = quote!(#chorex::Process<#ports<#(#parameters),*>, #arguments, #future>);
        match definition.replicas {
            None => quote!(#name: #process),
            Some(Replicas::Fixed(size)) => quote!(#name: [#process; #size]),
            Some(Replicas::Open) => {
                quote!(#name: impl __chorex::Stream<Item = #process> + #shareable)
            }
            Some(_) => quote!(#name: impl ::core::iter::IntoIterator<Item = #process>),
        }
    }

    /// Whether the ports of each process are made with the sizes.
    fn passes_sizes(&self) -> bool {
        self.definitions().any(|(_, definition)| definition.fixed_size().is_none())
    }

    /// A statement that works out the sizes, and an expression for the driver's copy.
    fn sizes(&self) -> (TokenStream, TokenStream) {
        if !self.passes_sizes() {
            return (quote!(), quote!(__chorex::Sizes::fixed(&__PROTOCOL)));
        }
        let each = self.definitions().map(|(index, definition)| {
            let size = size(index);
            if has_range(definition) { quote!(#size) } else { quote!(0) }
        });
        let sizes = names::sizes();
        (
            quote!(let #sizes = __chorex::Sizes::new(&__PROTOCOL, &[#(#each),*])?;),
            quote!(::core::clone::Clone::clone(&#sizes)),
        )
    }

    /// A statement that starts a definition.
    fn start(&self, (index, definition): (usize, &Definition)) -> TokenStream {
        let (run, member, sizes) = (names::local("run"), names::member(), names::sizes());
        let (name, ports, task) = (field(definition), names::ports_type(index), task(index));
        let lanes: Vec<Ident> =
            self.lanes.around(index).map(|(lane, _)| lane_variable(lane)).collect();
        let sized = self.passes_sizes().then(|| quote!(&#sizes,));
        let start = match definition.replicas {
            None => quote!(#run.start(#name, #ports::new(0, #sized #(&mut #lanes),*))),
            Some(Replicas::Open) => quote! {
                #run.start_open(#name, {
                    let #sizes = ::core::clone::Clone::clone(&#sizes);
                    #(let #lanes = #lanes.entrance();)*
                    move |#member: &__chorex::Seat| {
                        #ports::new(#member.index(), #sized #(&mut #lanes.lane(#member)),*)
                    }
                })
            },
            Some(_) => quote! {
                #run.start_family(#name, |#member| #ports::new(#member, #sized #(&mut #lanes),*))
            },
        };
        match self.driver {
            Driver::Spawned if is_open(definition) => quote!(#start;),
            Driver::Spawned => quote!(let #task = #start;),
            Driver::Local => quote!(let mut #task = ::core::pin::pin!(#start);),
        }
    }

    /// The call that polls each process of a local run when it is asked to.
    fn drive(&self) -> TokenStream {
        let (number, member, request) =
            (names::local("definition"), names::member(), names::local("request"));
        let polls = self.definitions().map(|(index, _)| {
            let task = task(index);
            quote!(#index => #task.as_mut().poll_member(#member, #request))
        });
        quote! {
            drive(|#number, #member, #request| match #number {
                #(#polls,)*
                _ => ::core::unreachable!(),
            })
        }
    }
}
