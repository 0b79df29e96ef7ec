from perilkit_cli.main import main

main()
