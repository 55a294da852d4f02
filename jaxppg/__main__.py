from jaxppg.cli import main

main()
