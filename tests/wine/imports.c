/* For tests only. Built as bcryptprimitives.dll, which every Rust program loads and Wine 8 lacks, it
   also wraps some of the program's imports: to get past Wine, to be as strict as Windows, and to
   stand in for what Wine does not have. The variable STAND_IN turns parts on:
     cloud       files named *.cloud are only in the cloud, and reading one fails
     junction    folders named *.junction are junctions to C:\elsewhere
     elevated    the process runs as administrator
     no-sockets  Wine's refusals of socket options get through */
#include <winsock2.h>
#include <ws2tcpip.h>
#include <windows.h>
#include <winternl.h>
#include <ntsecapi.h>
#include <stdlib.h>
#include <wchar.h>

#define RECALL_ON_DATA_ACCESS 0x400000
#define RECEIVE_ECN 50
#define NAME_UNITS 2048

static const WCHAR SHADOW[] = L"\\\\?\\GLOBALROOT\\Device\\HarddiskVolumeShadowCopy7";

__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE *into, SIZE_T len) { return RtlGenRandom(into, len); }

static BOOL is_on(const char *part) {
    const char *parts = getenv("STAND_IN");
    return parts && strstr(parts, part);
}

static BOOL ends_with(const WCHAR *name, const WCHAR *ending) {
    return wcslen(name) >= wcslen(ending) && !wcscmp(name + wcslen(name) - wcslen(ending), ending);
}

static BOOL is_named(HANDLE file, const WCHAR *ending) {
    struct { FILE_NAME_INFO about; WCHAR more[NAME_UNITS]; } name = {0};
    return GetFileInformationByHandleEx(file, FileNameInfo, &name, sizeof name - 8)
        && ends_with(name.about.FileName, ending);
}

static BOOL is_junction(HANDLE file) { return is_on("junction") && is_named(file, L".junction"); }

/* quinn gives up on a socket that refuses these two options. */
static int WSAAPI get_option(SOCKET socket, int level, int option, char *value, int *len) {
    int failure = getsockopt(socket, level, option, value, len);
    if (!failure || is_on("no-sockets") || level != IPPROTO_IPV6 || option != IPV6_V6ONLY) return failure;
    *value = 1;
    return 0;
}

static int WSAAPI set_option(SOCKET socket, int level, int option, const char *value, int len) {
    BOOL is_ecn = option == RECEIVE_ECN && (level == IPPROTO_IP || level == IPPROTO_IPV6);
    return is_ecn && !is_on("no-sockets") ? 0 : setsockopt(socket, level, option, value, len);
}

/* Windows locks only a file that is open to read or write, and appending is neither. */
static BOOL WINAPI lock(HANDLE file, DWORD flags, DWORD reserved, DWORD low, DWORD high, OVERLAPPED *at) {
    PUBLIC_OBJECT_BASIC_INFORMATION about;
    NtQueryObject(file, ObjectBasicInformation, &about, sizeof about, NULL);
    if (about.GrantedAccess & (FILE_READ_DATA | FILE_WRITE_DATA)) return LockFileEx(file, flags, reserved, low, high, at);
    SetLastError(ERROR_ACCESS_DENIED);
    return FALSE;
}

/* The shadow copy that helper.c announces is the folder C:\shadow. */
static HANDLE WINAPI open_file(const WCHAR *path, DWORD rights, DWORD sharing, SECURITY_ATTRIBUTES *security, DWORD how, DWORD flags, HANDLE model) {
    WCHAR moved[NAME_UNITS] = L"\\\\?\\C:\\shadow";
    if (!wcsncmp(path, SHADOW, wcslen(SHADOW))) path = wcsncat(moved, path + wcslen(SHADOW), NAME_UNITS / 2);
    if (is_on("cloud") && ends_with(path, L".cloud") && rights & GENERIC_READ) {
        SetLastError(ERROR_NETWORK_UNREACHABLE);
        return INVALID_HANDLE_VALUE;
    }
    return CreateFileW(path, rights, sharing, security, how, flags, model);
}

static BOOL WINAPI describe(HANDLE file, BY_HANDLE_FILE_INFORMATION *about) {
    if (!GetFileInformationByHandle(file, about)) return FALSE;
    if (is_on("cloud") && is_named(file, L".cloud")) about->dwFileAttributes |= RECALL_ON_DATA_ACCESS;
    if (is_junction(file)) about->dwFileAttributes |= FILE_ATTRIBUTE_REPARSE_POINT;
    return TRUE;
}

static BOOL WINAPI describe_more(HANDLE file, FILE_INFO_BY_HANDLE_CLASS question, void *answer, DWORD len) {
    if (!GetFileInformationByHandleEx(file, question, answer, len)) return FALSE;
    if (question == FileAttributeTagInfo && is_junction(file)) ((FILE_ATTRIBUTE_TAG_INFO *)answer)->ReparseTag = IO_REPARSE_TAG_MOUNT_POINT;
    return TRUE;
}

static BOOL WINAPI control(HANDLE file, DWORD code, void *in, DWORD in_len, void *out, DWORD out_len, DWORD *used, OVERLAPPED *at) {
    static const struct { DWORD tag; WORD len, spare, start, bytes, shown_start, shown_bytes; WCHAR target[17]; } junction =
        {IO_REPARSE_TAG_MOUNT_POINT, 42, 0, 0, 32, 32, 0, L"\\??\\C:\\elsewhere"};
    if (code != FSCTL_GET_REPARSE_POINT || !is_junction(file)) return DeviceIoControl(file, code, in, in_len, out, out_len, used, at);
    memcpy(out, &junction, *used = sizeof junction);
    return TRUE;
}

static BOOL WINAPI ask_token(HANDLE token, TOKEN_INFORMATION_CLASS question, void *answer, DWORD len, DWORD *used) {
    if (!GetTokenInformation(token, question, answer, len, used)) return FALSE;
    if (question == TokenElevation) ((TOKEN_ELEVATION *)answer)->TokenIsElevated = is_on("elevated");
    return TRUE;
}

static const struct { const char *name; void *wrapper; } WRAPPERS[] = {
    {"getsockopt", get_option},
    {"setsockopt", set_option},
    {"LockFileEx", lock},
    {"CreateFileW", open_file},
    {"GetFileInformationByHandle", describe},
    {"GetFileInformationByHandleEx", describe_more},
    {"DeviceIoControl", control},
    {"GetTokenInformation", ask_token},
};

static void wrap(const char *name, ULONGLONG *entry) {
    for (size_t at = 0; at < ARRAYSIZE(WRAPPERS); at++) {
        DWORD protection;
        if (strcmp(name, WRAPPERS[at].name) || !VirtualProtect(entry, sizeof *entry, PAGE_EXECUTE_READWRITE, &protection)) continue;
        *entry = (ULONGLONG)WRAPPERS[at].wrapper;
        VirtualProtect(entry, sizeof *entry, protection, &protection);
    }
}

BOOL WINAPI DllMain(HINSTANCE library, DWORD event, void *reserved) {
    if (event != DLL_PROCESS_ATTACH) return TRUE;
    BYTE *program = (BYTE *)GetModuleHandleW(NULL);
    IMAGE_NT_HEADERS *headers = (void *)(program + ((IMAGE_DOS_HEADER *)program)->e_lfanew);
    DWORD table = headers->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_IMPORT].VirtualAddress;
    for (IMAGE_IMPORT_DESCRIPTOR *imported = (void *)(program + table); imported->Name; imported++) {
        ULONGLONG *names = (void *)(program + imported->OriginalFirstThunk);
        ULONGLONG *entries = (void *)(program + imported->FirstThunk);
        for (size_t at = 0; names[at]; at++) {
            if (!IMAGE_SNAP_BY_ORDINAL(names[at])) wrap((char *)((IMAGE_IMPORT_BY_NAME *)(program + names[at]))->Name, &entries[at]);
        }
    }
    return TRUE;
}
