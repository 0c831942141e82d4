//! `knomes man`: one page for all the commands.

use std::io::{self, Write};

use clap_mangen::Man;

const ENDING: &str = r#".SH "EXIT STATUS"
0 for done, 1 if the rules, the settings, the input or a test is wrong, and 2 for a wrong call.
.SH ENVIRONMENT
Each setting of \fBrun\fR is also a variable, such as KNOMES_BROKER or KNOMES_MQTT_PASSWORD.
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

pub(crate) fn write(mut command: clap::Command, out: &mut dyn Write) -> io::Result<()> {
    command = command.disable_help_subcommand(true);
    command.build();
    let page = Man::new(command.clone());
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    page.render_options_section(out)?;
    for subcommand in command.get_subcommands() {
        let (page, mut text) = (Man::new(subcommand.clone()), Vec::new());
        page.render_synopsis_section(&mut text)?;
        page.render_description_section(&mut text)?;
        page.render_options_section(&mut text)?;
        writeln!(out, ".SH \"KNOMES {}\"", subcommand.get_name().to_uppercase())?;
        // Its sections become paragraphs of one.
        for line in String::from_utf8_lossy(&text).lines() {
            writeln!(out, "{}", if line.starts_with(".SH") { ".PP" } else { line })?;
        }
    }
    out.write_all(ENDING.as_bytes())
}
