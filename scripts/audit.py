"""Write results/audit.md."""

from pages.audit import main

if __name__ == "__main__":
    main()
