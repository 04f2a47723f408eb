from cosim._cli import main

main()
