//! `knomes man`: prints one manual page for all the subcommands.

use std::io::{self, Write};

use anyhow::Result;
use clap::{Arg, ArgAction, Command};
use clap_mangen::Man;

const LAST_SECTIONS: &str = r#".SH "EXIT STATUS"
0 on success; 1 if the rules, the settings, the input or a test is wrong; and 2 for invalid arguments.
.SH ENVIRONMENT
Each setting of \fBrun\fR is also an environment variable, such as KNOMES_BROKER or KNOMES_MQTT_PASSWORD.
.SH FILES
.TP
/etc/knomes/knomes.toml
The service's settings.
.TP
/etc/knomes/rules
The service's rules.
.TP
/usr/share/doc/knomes/docs
The manual. Begin with tutorial.md.
"#;

pub(super) fn run(cli: Command) -> Result<()> {
    let out = &mut io::stdout();
    let mut cli = cli.disable_help_subcommand(true);
    cli.build();
    let page = Man::new(cli.clone());
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    page.render_options_section(out)?;
    for subcommand in cli.get_subcommands() {
        write_subcommand(subcommand, out)?;
    }
    Ok(out.write_all(LAST_SECTIONS.as_bytes())?)
}

/// Writes one section. What would be the sections of the subcommand's own page are its paragraphs.
fn write_subcommand(subcommand: &Command, out: &mut dyn Write) -> io::Result<()> {
    let page = Man::new(subcommand.clone().override_usage(synopsis(subcommand)));
    let mut text = Vec::new();
    page.render_synopsis_section(&mut text)?;
    page.render_description_section(&mut text)?;
    page.render_options_section(&mut text)?;
    writeln!(out, ".SH \"KNOMES {}\"", subcommand.get_name().to_uppercase())?;
    for line in String::from_utf8_lossy(&text).lines() {
        writeln!(out, "{}", if line.starts_with(".SH") { ".PP" } else { line })?;
    }
    Ok(())
}

/// The synopsis of `clap_mangen` leaves out the values of options, so this one replaces it.
fn synopsis(subcommand: &Command) -> String {
    let mut words = vec![format!("knomes {}", subcommand.get_name())];
    let options = subcommand.get_arguments().filter(|argument| !argument.is_positional());
    words.extend(options.chain(subcommand.get_positionals()).map(argument_synopsis));
    words.join(" ")
}

/// Such as `[--shards <N>]` or `<GOAL>...`.
fn argument_synopsis(argument: &Arg) -> String {
    let is_repeated = matches!(argument.get_action(), ArgAction::Append);
    match (argument.is_positional(), argument.get_short()) {
        // `clap` writes the brackets and the dots of a positional argument.
        (true, _) => argument.to_string(),
        (false, Some(short)) if is_repeated => format!("[-{short}|{argument}]..."),
        (false, Some(short)) => format!("[-{short}|{argument}]"),
        (false, None) => format!("[{argument}]"),
    }
}
