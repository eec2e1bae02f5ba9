"""Write the atlas in graphs/."""

from pages.atlas import main

if __name__ == "__main__":
    main()
