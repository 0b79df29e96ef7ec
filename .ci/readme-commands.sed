# Print the README's commands: its sh blocks whole, and the prompted lines of its console blocks.
/^```sh$/,/^```$/{
    /^```/!p
}
/^```console$/,/^```$/{
    s/^\$ //p
    /^    |/p
}
