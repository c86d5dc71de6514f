-- Discard messages. Returns the ids that are not this agent's, and the nodes to tell.
--include store/old_clock
--include features/mail/old_mailbox
local entries, unknown = {}, {}
for _, id in ipairs(ARGV) do
  local entry_id = redis.call('GET', message_key(id))
  table.insert(entry_id and entries or unknown, entry_id or id)
end
discard(entries)
return {unknown, waiting_nodes()}
