

if __name__ == "__main__":
    for count in (1, 2):
        rp.save(fitted(count), Path(sys.argv[1], f"{count}.nc"))
