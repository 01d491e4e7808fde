/* For tests only. As powershell.exe and schtasks.exe it adds what it was asked to the file
   STAND_IN_LOG. `helper.exe FILE` keeps every other program from opening FILE. */
#include <windows.h>
#include <stdio.h>
#include <stdlib.h>

static void note(const char *what, const char *detail) {
    FILE *log = getenv("STAND_IN_LOG") ? fopen(getenv("STAND_IN_LOG"), "ab") : NULL;
    if (!log) return;
    fprintf(log, "%s%s\n", what, detail);
    fclose(log);
}

int main(int count, char **words) {
    if (strstr(words[0], "schtasks")) {
        note("", strstr(GetCommandLineA(), " /") + 1);
    } else if (getenv("PORCH_MESSAGE")) {
        note("notified: ", getenv("PORCH_MESSAGE"));
    } else if (getenv("PORCH_DRIVE")) {
        note("shadow made: ", getenv("PORCH_DRIVE"));
        puts("\\\\?\\GLOBALROOT\\Device\\HarddiskVolumeShadowCopy7");
        fflush(stdout);
        while (getchar() != EOF) {}
        note("shadow removed", "");
    } else {
        if (count != 2 || CreateFileA(words[1], GENERIC_READ | GENERIC_WRITE, 0, NULL, OPEN_EXISTING, 0, NULL) == INVALID_HANDLE_VALUE) return 1;
        fputs("locked\n", stderr);
        fflush(stderr);
        Sleep(10 * 60 * 1000);
    }
    return 0;
}
