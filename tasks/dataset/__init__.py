"""The dataset: sample or read instances, label them, index them and read them back."""
