from vetowatch_cli.commands import main

main()
