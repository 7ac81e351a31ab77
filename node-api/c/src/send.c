// Sends messages. A large one is written into a segment of shared memory, if the daemon lends one.
#include "direct.h"
#include "mappings.h"

#define MIN_SHARED ((size_t)64 << 10)

typedef struct {
  headrace_node *node;
  const char *output;
  Frame loan; // `ok PATH CAPACITY SERIAL` while a segment is lent, and otherwise empty.
  Body body;
  bool unchecked; // Only a call can be refused, so such a body is not posted.
} Draft;

static void give_back_loan(Draft *draft) {
  const char *fields[] = {"give-back", field_of(&draft->loan, 1)};
  Frame answer = ZEROED;
  if (is_named(&draft->loan, "ok")) headrace_call(draft->node, fields, COUNT(fields), NULL, &answer);
  headrace_frame_free(&answer);
  headrace_frame_free(&draft->loan);
}

// If the call fails, so will the send, which then says why.
static headrace_payload *borrow_segment(void *lender, size_t size) {
  if (size < MIN_SHARED || size > MAX_BODY) return NULL;
  Draft *draft = (Draft *)lender;
  Digits digits = digits_of((int64_t)size);
  const char *fields[] = {"lend", draft->output, digits.text};
  headrace_payload *memory = NULL;
  if (headrace_direct_spare(headrace_direct_of(draft->node), draft->output, size, &draft->loan) == 0)
    headrace_call(draft->node, fields, COUNT(fields), NULL, &draft->loan);
  if (is_named(&draft->loan, "ok"))
    memory = headrace_mappings_get(headrace_mappings_of(draft->node), field_of(&draft->loan, 1),
                                   (size_t)number_of(&draft->loan, 2));
  if (!memory) give_back_loan(draft);
  return memory;
}

static int begin_draft(Draft *draft, headrace_node *node, const char *output, headrace_value value) {
  memset(draft, 0, sizeof *draft);
  draft->node = node;
  draft->output = output;
  draft->unchecked = headrace_is_unchecked(value);
  draft->body.lend = borrow_segment;
  draft->body.lender = draft;
  return headrace_encode_lent(value, &draft->body);
}

static int send_draft(Draft *draft, const char *metadata) {
  Direct *direct = headrace_direct_of(draft->node);
  const Frame *loan = is_named(&draft->loan, "ok") ? &draft->loan : NULL;
  int posted =
      draft->unchecked ? 0 : headrace_direct_post(draft->node, draft->output, metadata, &draft->body, loan);
  if (posted != 0) {
    headrace_frame_free(&draft->loan);
    return posted < 0 ? -1 : 0;
  }
  Digits size = digits_of(loan ? (int64_t)draft->body.size : -1);
  const char *fields[] = {"send", draft->output, metadata, field_of(&draft->loan, 1), "", size.text};
  const Body *body = loan ? NULL : &draft->body;
  Frame answer;
  if (headrace_exchange(draft->node, fields, COUNT(fields), body, &answer) < 0) return -1;
  // Even a refusal has ended the loan, and the segment may be another thread's by now.
  headrace_frame_free(&draft->loan);
  int result = headrace_check_refusal(&answer) < 0 ? -1 : number_of(&answer, 1) == 1;
  headrace_frame_free(&answer);
  return result < 0 || headrace_direct_read_grants(direct) < 0 ? -1 : result;
}

static void end_draft(Draft *draft) {
  give_back_loan(draft);
  headrace_payload_release(draft->body.owner);
}

int headrace_send(headrace_node *node, const char *output, headrace_value value, const char *metadata) {
  Draft draft;
  int result = begin_draft(&draft, node, output, value) < 0 ? -1 : send_draft(&draft, metadata);
  end_draft(&draft);
  return result;
}

int headrace_send_in_place(headrace_node *node, const char *output, headrace_number type, size_t count,
                           headrace_fill *fill, void *context, const char *metadata) {
  if (!fill) return headrace_raise("invalid", "Cannot send in place: the function to fill it is NULL.");
  Draft draft;
  int result = begin_draft(&draft, node, output, headrace_numbers(type, &headrace_blank, count));
  if (result == 0 && fill(draft.body.blank, count, context) < 0)
    result = headrace_raise("failed", "Nothing was sent, since the function that fills the message failed.");
  if (result == 0) result = send_draft(&draft, metadata);
  end_draft(&draft);
  return result;
}
