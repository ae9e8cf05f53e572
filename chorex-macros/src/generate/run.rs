//! `Outputs`, `run` and `run_local`.

use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{format_ident, quote};
use syn::ReturnType;

use super::ports::lane_variable;
use super::process::result_type;
use crate::analysis::Lanes;
use crate::parse::{Definition, Module};
use crate::tokens::{names, types};

#[derive(Clone, Copy, PartialEq)]
enum Driver {
    Spawned,
    Local,
}

pub fn runs(chorex: &TokenTree, module: &Module, lanes: &Lanes) -> TokenStream {
    let outputs = outputs(module);
    let spawned = run(chorex, module, lanes, Driver::Spawned);
    let local = run(chorex, module, lanes, Driver::Local);
    quote! {
        #outputs

        /// Runs the processes, each in a tokio task of its own, and yields their results.
        ///
        /// Nothing starts until the future is polled, and dropping it stops them all.
        ///
        /// # Errors
        ///
        /// If a process fails by `?` or panics, the others are stopped and the error names it.
        #spawned

        /// Runs the processes inside the calling task, and yields their results.
        ///
        /// Their arguments may borrow, and need not be `Send`.
        ///
        /// # Errors
        ///
        /// If a process fails by `?` or panics, the others are stopped and the error names it.
        #local
    }
}

fn result_parameter(definition: usize) -> Ident {
    format_ident!("_R{definition}")
}

/// The process's name where it names a parameter or a field, which lints should leave alone.
fn field(definition: &Definition) -> Ident {
    let mut name = definition.function.sig.ident.clone();
    name.set_span(names::near(name.span()));
    name
}

fn outputs(module: &Module) -> TokenStream {
    let definitions = || module.definitions.iter().enumerate();
    // The defaults let `Outputs` be named without arguments, where the results can be.
    let parameters = definitions().map(|(index, definition)| {
        let signature = &definition.function.sig;
        let can_be_named = match &signature.output {
            ReturnType::Type(_, ty) => {
                !types::has_gaps(ty)
                    && !types::made_static(ty).1
                    && types::mentioned(&signature.generics, ty).is_empty()
            }
            ReturnType::Default => true,
        };
        let (parameter, default) = (
            result_parameter(index),
            if can_be_named { result_type(signature) } else { quote!(()) },
        );
        quote!(#parameter = #default)
    });
    let fields = definitions().map(|(index, definition)| {
        let (name, parameter) = (field(definition), result_parameter(index));
        let mut doc = format!("The result of `{}`.", definition.name);
        let mut ty = quote!(#parameter);
        if definition.is_service {
            ty = quote!(::core::option::Option<#ty>);
            doc += " It is `None` if the service was left waiting.";
        }
        if let Some(size) = definition.replicas.and_then(chorex_core::template::Replicas::fixed) {
            ty = quote!([#ty; #size]);
        }
        quote!(#[doc = #doc] pub #name: #ty)
    });
    quote! {
        /// What the processes returned.
        #[derive(::core::fmt::Debug, ::core::clone::Clone, ::core::cmp::PartialEq, ::core::cmp::Eq)]
        #[allow(dead_code, non_snake_case, private_interfaces, unreachable_pub)]
        #[allow(clippy::type_complexity)]
        pub struct Outputs<#(#parameters),*> { #(#fields),* }
    }
}

fn run(chorex: &TokenTree, module: &Module, lanes: &Lanes, driver: Driver) -> TokenStream {
    let (run, options, context) =
        (names::local("run"), names::local("options"), names::local("context"));
    let (member, number) = (names::member(), names::local("definition"));
    let shareable = (driver == Driver::Spawned).then(|| quote!(::core::marker::Send + 'static));
    let mut generics: Vec<TokenStream> = (0..lanes.lanes.len())
        .flat_map(|lane| lanes.parameters(lane))
        .map(|name| quote!(#name))
        .collect();
    let (mut inputs, mut starts, mut polls, mut results, mut result_types) =
        (vec![], vec![], vec![], vec![], vec![]);
    for (index, definition) in module.definitions.iter().enumerate() {
        let (name, task) = (field(definition), names::local(&format!("task{index}")));
        let (arguments, future, result) =
            (format_ident!("_A{index}"), format_ident!("_F{index}"), result_parameter(index));
        let (ports, parameters) = (names::ports_type(index), lanes.ports_parameters(index));
        let outcome = quote!(__chorex::Outcome<#result>);
        generics.extend([
            quote!(#arguments),
            quote!(#future: ::core::future::Future<Output = #outcome> + #shareable),
            quote!(#result: #shareable),
        ]);
        let process = quote!(#chorex::Process<#ports<#(#parameters),*>, #arguments, #future>);
        let ends = lanes.around(index).map(|(lane, _)| lane_variable(lane));
        let (input, start, plural) = match definition
            .replicas
            .and_then(chorex_core::template::Replicas::fixed)
        {
            Some(size) => (
                quote!([#process; #size]),
                quote!(#run.start_family(#name, |#member| #ports::new(#member, #(&mut #ends),*))),
                "s",
            ),
            None => (process, quote!(#run.start(#name, #ports::new(0, #(&mut #ends),*))), ""),
        };
        let getter = Ident::new(
            &format!("{}output{plural}", if definition.is_service { "service_" } else { "" }),
            Span::call_site(),
        );
        inputs.push(quote!(#name: #input));
        result_types.push(result);
        polls.push(quote!(#index => #task.as_mut().poll_member(#member, #context)));
        let (start, result) = match driver {
            Driver::Spawned => (quote!(let #task = #start;), quote!(#name: #task.#getter())),
            Driver::Local => (
                quote!(let mut #task = ::core::pin::pin!(#start);),
                quote!(#name: #task.as_mut().#getter()),
            ),
        };
        starts.push(start);
        results.push(result);
    }
    let variables: Vec<Ident> = (0..lanes.lanes.len()).map(lane_variable).collect();
    let opened = variables.iter().enumerate().map(|(lane, variable)| {
        let ty = lanes.lane_type(lane);
        quote!(let mut #variable = #run.lane::<#ty>(#lane);)
    });
    let (name, runner, wait) = match driver {
        Driver::Spawned => (quote!(run), quote!(Spawned), quote!(finish())),
        Driver::Local => (
            quote!(run_local),
            quote!(Local),
            quote! {
                drive(|#number, #member, #context| match #number {
                    #(#polls,)*
                    _ => ::core::unreachable!(),
                })
            },
        ),
    };
    let result = quote!(::core::result::Result<Outputs<#(#result_types),*>, #chorex::Error>);
    quote! {
        #[allow(dead_code, non_snake_case, unreachable_pub, unused_mut)]
        #[allow(clippy::all, clippy::pedantic, clippy::nursery)]
        pub fn #name<#(#generics),*>(#(#inputs),*) -> #chorex::Run<
            impl ::core::future::Future<Output = #result>,
        > {
            __chorex::run(move |#options| async move {
                let mut #run =
                    __chorex::#runner::new(__chorex::Sizes::fixed(&__PROTOCOL), #options);
                #(#opened)*
                #(#starts)*
                #(::core::mem::drop(#variables);)*
                #run.#wait.await?;
                ::core::result::Result::Ok(Outputs { #(#results),* })
            })
        }
    }
}
