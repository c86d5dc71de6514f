--include features/board/slot
local project_id, status, kind, first, last = unpack(ARGV)
return redis.call('ZRANGE', post_list(project_id, status, kind), first, last)
