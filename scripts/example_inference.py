"""Write the example's data, or results/inference-example.png."""

from pages.example_inference import main

if __name__ == "__main__":
    raise SystemExit(main())
